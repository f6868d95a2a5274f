import { MAX_TUBE_NAME } from './limits.js';

const FORBIDDEN = /[^A-Za-z0-9\-+/;.$_()]/u;

/** Whether the protocol allows `name` for a tube. */
export function isTubeName(name: string): boolean {
  return name.length > 0 && name.length <= MAX_TUBE_NAME && !name.startsWith('-') && !FORBIDDEN.test(name);
}
