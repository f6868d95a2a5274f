import { AsyncLocalStorage } from 'node:async_hooks';
import { Subject, takeUntil } from 'rxjs';
import { enqueueTo, type EnqueueToOptions, type Producer, type Receipt } from 'signalstalk/jobs';
import { expect, onTestFinished } from 'vitest';
import { type Passage, Proxy } from '../../support/proxy.js';
import { gate } from '../../support/queues.js';
import { Wire } from '../../support/wire.js';
import { range } from '../faults/support.js';

export const putsThrough = ({ passages }: Proxy) => passages.flatMap(({ sent }) => sent.match(/^put /gm) ?? []).length;
export const between = (first: number, end: number) => range(end).slice(first);

/** A stream of numbers that the spec emits. `warm` stores some, each of which widens the window by one. */
export function streamTo(producer: Producer, options?: EnqueueToOptions) {
  const values = new Subject<number>();
  const receipts: Receipt[] = [];
  const caller = new AsyncLocalStorage<number>();
  /** For each receipt, the value in whose async context it came. */
  const callers: unknown[] = [];
  const stop = new Subject<void>();
  const ended = values.pipe(enqueueTo(producer, 'n', options), takeUntil(stop)).forEach((receipt) => {
    receipts.push(receipt);
    callers.push(caller.getStore());
  });
  ended.catch(() => undefined);
  let emitted = 0;
  const emit = (count: number) => range(count).forEach(() => caller.run(emitted, () => values.next(emitted++)));
  const confirmed = () => expect.poll(() => receipts.length).toBe(emitted);
  return {
    ...{ receipts, callers, ended, emit, confirmed },
    warm: (count: number) => (emit(count), confirmed()),
    unsubscribe: () => stop.next(),
  };
}

/** Withholds the answers to puts from now on, until the result is opened. */
export function withholdAnswers(proxy: Proxy) {
  const release = gate();
  proxy.holdOnce('onReply', /INSERTED/, () => release);
  onTestFinished(() => release.open());
  return release;
}

/** Has the put of one value refused, as by a server that is short of memory for a moment. */
export function refuse(proxy: Proxy, value: number, times = 1) {
  const put = new RegExp(`put .*\\r\\n\\["n",${value}\\b.*\\r\\n`);
  proxy.onRequest = (bytes, passage) =>
    passage.toServer(put.test(bytes) && times-- > 0 ? bytes.replace(put, 'refuse\r\n') : bytes);
  return (bytes: string, passage: Passage) => passage.toClient(bytes.replace('UNKNOWN_COMMAND', 'OUT_OF_MEMORY'));
}

/** The arguments of the job that each receipt names. */
export async function argsOf(receipts: Receipt[]) {
  const wires = new Map<string, Wire>();
  for (const { server } of receipts) if (!wires.has(server)) wires.set(server, await Wire.open(server));
  const jobs = await Promise.all(receipts.map(({ id, server }) => wires.get(server)!.send(`peek ${id}`)));
  return jobs.map(({ body }) => (JSON.parse(body.toString()) as unknown[])[1]);
}
