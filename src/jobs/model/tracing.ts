// All that the queue knows of tracing. `otel` fills it in. No method of a tracer throws, except what its `work` does.
import type { Job, JobHeaders, Outcome, TraceHeaders } from './job.js';

/** How the storing of a job ended. One that was written to a table has no server. */
export type SendEnding =
  { readonly receipt: { readonly id: number | string; readonly server?: string } } | { readonly error: unknown };

/** The storing of one job. */
export interface SendSpan {
  /** For the job to carry. Undefined if there is no trace to continue. */
  readonly headers: TraceHeaders | undefined;
  run<T>(work: () => T): T;
  /** With no ending, the job was dropped before it was sent. */
  end(ending?: SendEnding): void;
}

/** One attempt at a job, or at each job of a batch. */
export interface ProcessSpan {
  run<T>(work: () => T): T;
  /** An attempt begins. The span ends once each has given its outcome, and whether its work threw, to this function. */
  join(): (outcome: Outcome, threw: boolean) => void;
}

export interface TracedJob extends Pick<Job, 'id' | 'server' | 'tube' | 'name' | 'attempt' | 'group'> {
  readonly headers: JobHeaders | undefined;
}

export interface Tracer {
  send(job: { readonly name: string; readonly tube: string }): SendSpan;
  process(jobs: readonly TracedJob[], isBatch: boolean): ProcessSpan;
  /** Runs `work` outside of any trace. */
  detach<T>(work: () => T): T;
  /** Exports what has been recorded, or gives up within seconds. It never rejects. */
  flush(): Promise<void>;
}

interface Tracing {
  /** The last of `installed`. */
  tracer: Tracer | undefined;
  readonly installed: Tracer[];
}

const KEY = Symbol.for('signalstalk.tracing');

/** One for the process, which the ES module and the CommonJS build share. */
export const tracing = ((globalThis as { [KEY]?: Tracing })[KEY] ??= { tracer: undefined, installed: [] });

/** Makes `tracer` the one in use, until the function that this returns is called, which must be once. */
export function installTracer(tracer: Tracer): () => void {
  const { installed } = tracing;
  installed.push((tracing.tracer = tracer));
  return () => {
    installed.splice(installed.indexOf(tracer), 1);
    tracing.tracer = installed.at(-1);
  };
}

/** Starts something that outlives its caller, so that its sockets and timers are no part of the caller's trace. */
export const untraced = <T>(start: () => T): T => (tracing.tracer ? tracing.tracer.detach(start) : start());
