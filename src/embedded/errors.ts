import { brand } from '../common/brand.js';

/**
 * - `INVALID_INPUT`: a bad option of `startServer`, or a bad argument of `advance`.
 * - `ADDRESS_IN_USE`: something else listens on that port or socket, or another kind of file is at the path.
 * - `LISTEN_FAILED`: the system refused the host, the port or the path for another reason, which is the `cause`.
 */
export type EmbeddedServerErrorCode = 'INVALID_INPUT' | 'ADDRESS_IN_USE' | 'LISTEN_FAILED';

/** What the embedded server throws. Its `code` is stable; its message is not. */
export class EmbeddedServerError extends Error {
  override readonly name = 'EmbeddedServerError';

  constructor(
    readonly code: EmbeddedServerErrorCode,
    message: string,
    options?: { cause?: unknown },
  ) {
    super(message, options);
  }
}

brand({ EmbeddedServerError });
