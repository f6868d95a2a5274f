import type { Codec, SendEnding, SendSpan, TraceHeaders, Tracer } from '../model/index.js';
import { type EncodedJob, encodeWithHeaders } from '../protocol/index.js';

type Store<Stored> = (job: EncodedJob) => Promise<Stored>;
type AnyReceipt = Extract<SendEnding, { receipt: unknown }>['receipt'];

/** A job that cannot carry its trace goes as it is. */
function withTrace(codec: Codec, job: EncodedJob, trace: TraceHeaders, readArgs: () => unknown): EncodedJob {
  try {
    const body = encodeWithHeaders(codec, job.name, readArgs(), { ...job.headers, ...trace });
    if (body === undefined) return job;
    return { ...job, body: typeof body === 'string' ? body : Buffer.from(body), untraced: job };
  } catch {
    return job;
  }
}

/** A job on its way to where it is stored, with the one span for all of its tries. */
export class TracedSend {
  readonly span: SendSpan;
  readonly #job: EncodedJob;
  #ending: SendEnding | undefined;
  #storing = false;
  #done = false;

  constructor(tracer: Tracer, codec: Codec, job: EncodedJob, readArgs = (): unknown => job.args) {
    this.span = tracer.send(job);
    this.#job = this.span.headers ? withTrace(codec, job, this.span.headers, readArgs) : job;
  }

  /** One try, at a time. */
  async send<Stored extends AnyReceipt>(store: Store<Stored>): Promise<Stored> {
    this.#storing = true;
    try {
      const receipt = await store(this.#job);
      this.#ending = { receipt };
      return receipt;
    } catch (error) {
      this.#ending = { error };
      throw error;
    } finally {
      this.#storing = false;
      if (this.#done) this.span.end(this.#ending);
    }
  }

  /** No more tries will come. The span ends as the last one does. */
  done(): void {
    this.#done = true;
    if (!this.#storing) this.span.end(this.#ending);
  }

  /** The only try. */
  sendOnce<Stored extends AnyReceipt>(store: Store<Stored>): Promise<Stored> {
    this.#done = true;
    return this.send(store);
  }
}
