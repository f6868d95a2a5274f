import type { Observable } from 'rxjs';
import { expect } from 'vitest';
import type { Wire } from '../../support/wire.js';

/** Subscribes. `ended` resolves to the error, or to 'completed'. */
export function watch(request: Observable<unknown>) {
  const values: unknown[] = [];
  const ended = request
    .forEach((value) => values.push(value))
    .then(
      () => 'completed',
      (error: unknown) => error,
    );
  return { values, ended, all: async () => ({ end: await ended, values }) };
}

export async function replyTubes(wire: Wire) {
  return (await wire.send('list-tubes')).body.toString().match(/signalstalk\.reply\.\w+/g) ?? [];
}

/** How many jobs a server holds, in any tube and state. */
export async function jobsOn(wire: Wire) {
  const stats = (await wire.stats())!;
  return ['ready', 'reserved', 'delayed', 'buried'].reduce(
    (sum, state) => sum + Number(stats[`current-jobs-${state}`]),
    0,
  );
}

export const noAnswer = (message: RegExp) => ({ ...failedWith(message), code: 'NO_ANSWER' });

export const failedWith = (message: RegExp) => ({
  code: 'JOB_FAILED',
  message: expect.stringMatching(message) as unknown,
});
