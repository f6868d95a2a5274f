import fc from 'fast-check';
import { lastValueFrom } from 'rxjs';
import { Emitter, type Phase } from 'signalstalk';
import { expect, it } from 'vitest';
import { full } from '../support/tiers.js';

const phases: Phase[] = ['before', 'on', 'after'];

const step = fc.record({
  kind: fc.constantFrom(
    'connect',
    'connect',
    'connect',
    'once',
    'off',
    'clear',
    'clear all',
    'count',
    'add',
    'remove',
    'throw',
    'emit',
    'emit',
  ),
  event: fc.constantFrom('a', 'b'),
  phase: fc.constantFrom(...phases),
  who: fc.nat(3),
});
type Step = typeof step extends fc.Arbitrary<infer Value> ? Value : never;
type Hear = (...args: unknown[]) => unknown;

/** What a program needs of an emitter. */
interface Subject {
  listen(event: string, phase: Phase, slot: Hear, once: boolean): void;
  off(event: string, ...slot: [Hear?]): void;
  offAll(): void;
  count(event: string): number;
  add(listener: Record<string, Hear>): void;
  remove(listener: object): void;
  emit(event: string, ...args: unknown[]): unknown;
}

function real(emit: (emitter: Emitter, event: string, args: unknown[]) => unknown): Subject {
  const emitter = new Emitter();
  return {
    listen: (event, phase, slot, once) => emitter[phase](event, slot, { once }),
    off: (event, ...slot) => emitter.off(event, ...slot),
    offAll: () => emitter.off(),
    count: (event) => emitter.listenerCount(event),
    add: (listener) => emitter.addListener(listener),
    remove: (listener) => emitter.removeListener(listener),
    emit: (event, ...args) => emit(emitter, event, args),
  };
}

/** The rules at their plainest: one list, copied for each phase. */
function model(): Subject {
  let list: { event?: string; phase?: Phase; slot?: Hear; once?: boolean; listener?: Record<string, Hear> }[] = [];
  return {
    listen: (event, phase, slot, once) => list.push({ event, phase, slot, once }),
    off: (event, slot) => (list = list.filter((each) => each.event !== event || (slot && each.slot !== slot))),
    offAll: () => (list = []),
    count: (event) =>
      phases.flatMap((phase) =>
        list.filter(
          (each) => each.listener?.[phase + event.toUpperCase()] ?? (each.event === event && each.phase === phase),
        ),
      ).length,
    add: (listener) => list.push({ listener }),
    remove: (listener) => (list = list.filter((each) => each.listener !== listener)),
    emit(event, ...args) {
      for (const phase of phases) {
        for (const entry of [...list]) {
          if (!list.includes(entry)) continue;
          entry.listener?.[phase + event.toUpperCase()]?.(...args);
          if (entry.event !== event || entry.phase !== phase) continue;
          if (entry.once) list = list.filter((each) => each !== entry);
          entry.slot?.(...args);
        }
      }
    },
  };
}

/**
 * Runs `main`, while listener number n runs `scripts[n]` whenever it is called. Returns the calls and errors. Each
 * emission is awaited if it gives a promise, and so a listener that emits may return one.
 */
async function run(subject: Subject, main: Step[], scripts: Step[][]): Promise<string[]> {
  const log: string[] = [];
  const hear =
    (who: number, as: string): Hear =>
    (...args) =>
      log.push(`${as} ${who} got ${args.join()}`) < 100 && inTurn(scripts[who]!);
  const slots = scripts.map((_, who) => hear(who, 'slot'));
  const objects = scripts.map((_, who) => ({ [`${phases[who % 3]!}A`]: hear(who, 'A of'), onB: hear(who, 'B of') }));

  function inTurn([first, ...rest]: Step[]): unknown {
    if (!first) return undefined;
    const result = perform(first);
    return result instanceof Promise ? result.then(() => inTurn(rest)) : inTurn(rest);
  }

  function perform({ kind, event, phase, who }: Step) {
    if (kind === 'connect' || kind === 'once') subject.listen(event, phase, slots[who]!, kind === 'once');
    if (kind === 'off') subject.off(event, slots[who]);
    if (kind === 'clear') subject.off(event);
    if (kind === 'clear all' && who === 0) subject.offAll();
    if (kind === 'count') log.push(`${event} has ${subject.count(event)}`);
    if (kind === 'add') subject.add(objects[who]!);
    if (kind === 'remove') subject.remove(objects[who]!);
    if (kind === 'throw') throw new Error(`thrown at ${log.length}`);
    return kind === 'emit' && subject.emit(event, event, log.length);
  }

  for (const each of main) {
    try {
      await perform(each);
    } catch (error) {
      log.push(String(error));
    }
  }
  return log;
}

function emitThroughStream(emitter: Emitter, event: string, args: unknown[]) {
  let ending: unknown = new Error('emit$ did not end synchronously');
  emitter
    .emit$(event, ...args)
    .subscribe({ error: (error: unknown) => (ending = error), complete: () => (ending = undefined) });
  if (ending instanceof Error) throw ending;
}

const ways: [string, Parameters<typeof real>[0]][] = [
  ['emit', (emitter, event, args) => emitter.emit(event, ...args)],
  ['emitAsync', (emitter, event, args) => emitter.emitAsync(event, ...args)],
  ['emit$, which ends synchronously', emitThroughStream],
  ['emit$, awaited', (emitter, event, args) => lastValueFrom(emitter.emit$(event, ...args))],
];

/** Resolves to how many calls it compared. */
async function compareWays(numRuns: number) {
  const main = fc.array(step, { minLength: 10, maxLength: 30 });
  const scripts = fc.array(fc.array(step, { maxLength: 3 }), { minLength: 4, maxLength: 4 });
  let calls = 0;
  await fc.assert(
    fc.asyncProperty(main, scripts, async (...program) => {
      const expected = await run(model(), ...program);
      for (const [way, emit] of ways) expect(await run(real(emit), ...program), way).toEqual(expected);
      calls += expected.filter((line) => !line.includes(' has ')).length;
    }),
    { seed: 11300, numRuns },
  );
  return calls;
}

it('makes the same calls through emit, emitAsync and emit$ while listeners come, go, throw and emit', async () => {
  expect(await compareWays(300)).toBeGreaterThan(2000);
});

it('does so for many more programs', full, async () => {
  expect(await compareWays(1500)).toBeGreaterThan(10_000);
});
