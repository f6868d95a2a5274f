import { encodeWithHeaders, type JobHeaders, type ReplyAddress } from '../../jobs/format/headers.js';
import { keptHeaders } from '../../jobs/format/kept-headers.js';
import type { Codec } from '../../jobs/index.js';

type Body = string | Uint8Array;

export interface OutgoingBody {
  readonly body: Body;
  /** Whether the codec carries no headers, so that no worker can report. */
  readonly isMute: boolean;
}

/**
 * The body with the address for its report. If that is too big, the job does without its trace, and then the address.
 */
export function outgoingBody(codec: Codec, stored: Body, reply: ReplyAddress, maxJobSize: number): OutgoingBody {
  const fits = (body: Body | undefined): body is Body => body !== undefined && Buffer.byteLength(body) <= maxJobSize;
  try {
    const { name, args, headers } = codec.decode(Buffer.from(stored));
    const own = keptHeaders(headers);
    const encode = (given: JobHeaders): Body | undefined => {
      const isPlain = Object.values(given).every((value) => value === undefined);
      const body = isPlain ? codec.encode(name, args) : encodeWithHeaders(codec, name, args, given);
      // Bytes are copied, since a codec may reuse its buffer.
      return typeof body === 'object' ? Buffer.from(body) : body;
    };

    const whole = encode({ ...own, reply });
    const isMute = whole === undefined;
    if (fits(whole)) return { body: whole, isMute };
    if (own.traceparent === undefined) return { body: stored, isMute };
    const untraced = { ...own, traceparent: undefined, tracestate: undefined };
    return { body: [encode({ ...untraced, reply }), stored].find(fits) ?? encode(untraced) ?? stored, isMute };
  } catch {
    return { body: stored, isMute: false };
  }
}
