import { EnqueueError, type Producer } from 'signalstalk/jobs';
import { setTimeout as pause } from 'node:timers/promises';
import type { Cluster } from './cluster.js';
import { type Args, MAIN } from './plan.js';

/** What a request's subscriber saw. */
export interface Request {
  args: Args;
  values: unknown[];
  /** Undefined while it is open. `serverDied` is whether one did during the request. */
  end?: { error?: unknown; serverDied: boolean };
}

/** Makes requests, and keeps what came of each. None has `withinMs`, which would hide one that hangs. */
export class Requests {
  readonly all = new Map<number, Request>();
  open = 0;

  constructor(
    private readonly producer: Producer,
    private readonly cluster: Cluster,
    private readonly signal: AbortSignal,
  ) {}

  /** Asks until a server takes the job, and resolves when the request has ended. */
  async ask(args: Args) {
    const request: Request = { args, values: [] };
    this.all.set(args.n, request);
    this.open++;
    while (!request.end && !this.signal.aborted) {
      const since = Date.now();
      const error = await this.producer
        .request(MAIN, args)
        .forEach((value) => request.values.push(value))
        .catch((error: unknown) => error);
      if (error instanceof EnqueueError) await pause(10);
      else request.end = { error, serverDied: this.cluster.wasDown(since) };
    }
    this.open--;
  }
}
