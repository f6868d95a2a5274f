import {
  filter,
  firstValueFrom,
  fromEvent,
  map,
  merge,
  type Observable,
  ReplaySubject,
  share,
  tap,
  timeInterval,
} from 'rxjs';
import { commandTimings } from '../common/timings.js';
import { note } from './output.js';

/** nodemon reloads with SIGUSR2. */
const NAMES = ['SIGTERM', 'SIGINT', 'SIGQUIT', 'SIGHUP', 'SIGUSR2'] as const;

/** Whether a signal asks a command to stop. */
export const isStopSignal = (signal: unknown): boolean => NAMES.some((name) => name === signal);

const arrivals = (name: NodeJS.Signals): Observable<NodeJS.Signals> =>
  fromEvent(process, name).pipe(
    timeInterval(),
    filter(({ interval }, index) => index === 0 || (interval > commandTimings.signalEchoMs && name !== 'SIGHUP')),
    map(() => name),
  );

/** Emits if a command has taken a stop signal. Subscribing to it does not keep signals from ending the process. */
export const signalled = new ReplaySubject<unknown>(1);

/** The signals that ask the process to stop. While this has a subscriber, they do not end the process. */
export const stopSignals: Observable<NodeJS.Signals> = merge(...NAMES.map(arrivals)).pipe(
  tap((name) => {
    // A closed terminal can send SIGHUP several times, and nobody is there to mean more by that.
    if (name === 'SIGHUP') process.on(name, () => undefined);
    signalled.next(name);
  }),
  share(),
);

/** Resolves at the next stop signal. Call it before saying that the command is ready. */
export function stopRequested(): Promise<NodeJS.Signals> {
  return firstValueFrom(stopSignals);
}

/** Ends the process as if it had never taken `signal`. */
export function raise(signal: NodeJS.Signals): void {
  process.removeAllListeners(signal);
  process.kill(process.pid, signal);
}

/**
 * Lets `work` finish through one stop signal, but not through two. The command still ends as that signal, since a shell
 * would otherwise go on with its loop after a Ctrl-C. `doing` tells the user what the first signal leads to.
 */
export async function finishing<T>(work: () => Promise<T>, doing = 'Finishing.'): Promise<T> {
  let count = 0;
  const signals = stopSignals.subscribe((signal) => {
    if (++count > 1) raise(signal);
    note(`${doing} Signal again to stop at once.`);
    process.once('exit', () => raise(signal));
  });
  try {
    return await work();
  } finally {
    signals.unsubscribe();
  }
}
