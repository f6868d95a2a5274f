import type { Codec } from '../types.js';

/** What the codec reads in a body, or undefined if it cannot. */
export function tryDecode(codec: Codec, body: Uint8Array): ReturnType<Codec['decode']> | undefined {
  try {
    const { name, args, headers } = codec.decode(body);
    return { name, args, headers };
  } catch {
    return undefined;
  }
}
