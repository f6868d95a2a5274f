import { elementAt, lastValueFrom, mergeAll, type Observable } from 'rxjs';
import type { Emitter, Phase } from '../phases/index.js';

const position: Record<Phase, number> = { before: 0, on: 1, after: 2 };

/** Runs one phase of an event and waits for its listeners. An ORM's hooks decide when, and whether, the next runs. */
export async function emitPhase(emitter: Emitter, event: string, phase: Phase, args: unknown[]): Promise<void> {
  // An emission is a concat, whose source is the list of its three cold phases.
  const { source } = emitter.emit$(event, ...args) as unknown as { source: Observable<Observable<Phase>> };
  await lastValueFrom(source.pipe(elementAt(position[phase]), mergeAll()));
}
