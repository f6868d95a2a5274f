import fc from 'fast-check';
import { Emitter, type Phase } from 'signalstalk';
import { expect, it } from 'vitest';

const phases: Phase[] = ['before', 'on', 'after'];

const step = fc.record({
  kind: fc.constantFrom(
    'connect',
    'connect',
    'connect',
    'once',
    'off',
    'clear',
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
type Hear = (...args: unknown[]) => void;

/** What a program needs of an emitter. */
interface Subject {
  listen(event: string, phase: Phase, slot: Hear, once: boolean): void;
  off(event: string, ...slot: [Hear?]): void;
  add(listener: Record<string, Hear>): void;
  remove(listener: object): void;
  emit(event: string, ...args: unknown[]): void;
}

function real(emit: (emitter: Emitter, event: string, args: unknown[]) => void): Subject {
  const emitter = new Emitter();
  return {
    listen: (event, phase, slot, once) => emitter[phase](event, slot, { once }),
    off: (event, ...slot) => emitter.off(event, ...slot),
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

/** Runs `main`, while listener number n runs `scripts[n]` whenever it is called. Returns the calls and errors. */
function run(subject: Subject, main: Step[], scripts: Step[][]): string[] {
  const log: string[] = [];
  const hear =
    (who: number, as: string): Hear =>
    (...args) => {
      if (log.push(`${as} ${who} got ${args.join()}`) < 100) scripts[who]!.forEach(perform);
    };
  const slots = scripts.map((_, who) => hear(who, 'slot'));
  const objects = scripts.map((_, who) => ({ [`${phases[who % 3]!}A`]: hear(who, 'A of'), onB: hear(who, 'B of') }));

  function perform({ kind, event, phase, who }: Step) {
    if (kind === 'connect' || kind === 'once') subject.listen(event, phase, slots[who]!, kind === 'once');
    if (kind === 'off') subject.off(event, slots[who]);
    if (kind === 'clear') subject.off(event);
    if (kind === 'add') subject.add(objects[who]!);
    if (kind === 'remove') subject.remove(objects[who]!);
    if (kind === 'emit') subject.emit(event, event, log.length);
    if (kind === 'throw') throw new Error(`thrown at ${log.length}`);
  }

  for (const each of main) {
    try {
      perform(each);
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

it('makes the same calls through emit and emit$ while listeners connect, disconnect, throw and emit again', () => {
  const main = fc.array(step, { minLength: 10, maxLength: 30 });
  const scripts = fc.array(fc.array(step, { maxLength: 3 }), { minLength: 4, maxLength: 4 });
  let calls = 0;
  fc.assert(
    fc.property(main, scripts, (...program) => {
      const expected = run(model(), ...program);
      expect(
        run(
          real((emitter, event, args) => emitter.emit(event, ...args)),
          ...program,
        ),
      ).toEqual(expected);
      expect(run(real(emitThroughStream), ...program)).toEqual(expected);
      calls += expected.length;
    }),
    { seed: 11300, numRuns: 1000 },
  );
  expect(calls).toBeGreaterThan(10_000);
});
