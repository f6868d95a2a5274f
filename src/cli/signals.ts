import { filter, firstValueFrom, fromEvent, map, merge, type Observable, share, timeInterval } from 'rxjs';

const NAMES = ['SIGTERM', 'SIGINT', 'SIGQUIT'] as const;

/** npm passes on a signal that its whole process group got, so one Ctrl-C can arrive twice within this time. */
const ECHO_MS = 100;

const arrivals = (name: NodeJS.Signals): Observable<NodeJS.Signals> =>
  fromEvent(process, name).pipe(
    timeInterval(),
    filter(({ interval }, index) => index === 0 || interval > ECHO_MS),
    map(() => name),
  );

/** The signals that ask the process to stop. While this has a subscriber, they do not end the process. */
export const stopSignals: Observable<NodeJS.Signals> = merge(...NAMES.map(arrivals)).pipe(share());

/** Resolves at the next stop signal. Call it before saying that the command is ready. */
export function stopRequested(): Promise<NodeJS.Signals> {
  return firstValueFrom(stopSignals);
}
