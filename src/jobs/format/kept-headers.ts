import { versioned } from './fields.js';
import { type JobHeaders, readHeaders } from './headers.js';

/**
 * The headers to write again when a stored body gets more. `stalkerCodec` leaves the `types` of `richCodec` among
 * them, and writes the same plain arguments back, so the types go along unread.
 */
export function keptHeaders(headers: unknown): JobHeaders & { readonly types?: unknown } {
  return { ...readHeaders(headers), types: versioned(headers)?.types };
}
