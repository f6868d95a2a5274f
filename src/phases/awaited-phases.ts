import type { Observable, Subscription } from 'rxjs';
import { awaitEach, callInTurn } from '../signal/index.js';
import { registryOf } from './listener-registry.js';
import type { Phase } from './types.js';

type Args = readonly unknown[];

/** Begins a phase, and calls its listeners as far as the steps are taken. */
const stepsOf = (emitter: object, event: string, phase: Phase, args: Args, owner?: Subscription): Iterable<unknown> =>
  callInTurn(registryOf(emitter).begin(undefined, event, phase, ...args)?.[phase]?.calls ?? [], args, owner);

/** One phase as a cold Observable, which waits for each listener and then yields the phase. */
export const phase$ = (emitter: object, event: string, phase: Phase, args: Args): Observable<Phase> =>
  awaitEach((owner) => stepsOf(emitter, event, phase, args, owner), phase);

/** The same steps with no Observable in between, so that V8 can follow the awaits back to the caller. */
export async function emitPhases(emitter: object, event: string, phases: readonly Phase[], args: Args): Promise<void> {
  for (const phase of phases) for (const step of stepsOf(emitter, event, phase, args)) await step;
}
