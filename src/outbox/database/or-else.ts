import { clearTimeout, setTimeout } from '../../common/real-time.js';

/** For a second connection, which a caller's transaction must not wait for long: such callers may hold them all. */
export function orElse<T>(work: Promise<T>, ms: number, late: () => T): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  const waited = new Promise((resolve) => (timer = setTimeout(resolve, ms)));
  return Promise.race([work, waited.then(late)]).finally(() => clearTimeout(timer));
}
