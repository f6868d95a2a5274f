import type { JobDetailView, JobRef } from '../views.js';

export const UNKNOWN = '–';

export const count = (value: number): string => value.toLocaleString('en');

export const plural = (value: number, noun: string): string => `${count(value)} ${noun}${value === 1 ? '' : 's'}`;

export const clock = (time: number): string => new Date(time).toLocaleTimeString('en-GB');

export const moment = (time: number): string =>
  new Date(time).toLocaleString('en-GB', { dateStyle: 'medium', timeStyle: 'long' });

export const capital = (word: string): string => word.charAt(0).toUpperCase() + word.slice(1);

/** As in "a, b and 3 more". */
export const some = (names: readonly string[], most = 5): string =>
  names.slice(0, most).join(', ') + (names.length > most ? ` and ${count(names.length - most)} more` : '');

export const labelOf = ({ name, id, outboxId }: JobRef & { readonly name: string }): string =>
  `${name} ${outboxId ?? `#${id}`}`.trim();

/** In the largest unit that fits, as in "3 h". */
export function duration(seconds: number, round = Math.floor): string {
  if (seconds >= 86_400) return `${round(seconds / 86_400)} d`;
  if (seconds >= 3600) return `${round(seconds / 3600)} h`;
  return seconds >= 60 ? `${round(seconds / 60)} min` : `${round(seconds)} s`;
}

const ago = (elapsedMs: number): string => (elapsedMs < 60_000 ? 'just now' : `${duration(elapsedMs / 1000)} ago`);

/** The server's time comes with the counts, and so is a little behind. */
const NOW_MS = 3000;

/** As in "in 3 h" or "3 h ago". */
export const relative = (time: number, now: number): string =>
  time - now > NOW_MS ? `in ${duration((time - now) / 1000, Math.round)}` : ago(now - time);

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));

export function errorText({ name, message, stack }: NonNullable<JobDetailView['error']>): string {
  // A stack usually starts with the message, but not if the message was changed later.
  return stack?.includes(message) ? stack : `${name}: ${message}\n${stack ?? ''}`.trimEnd();
}

const MAX_INDENT = 20;

/** Lays out compact JSON without parsing it, which would round large integers. */
export function indent(json: string): string {
  let depth = 0;
  const newLine = (): string => `\n${'  '.repeat(Math.min(depth, MAX_INDENT))}`;
  return json.replace(/"[^"\\]*(?:\\.[^"\\]*)*"|\{}|\[]|[{}[\],:]/g, (token) => {
    if (token.length > 1) return token;
    if (token === ':') return ': ';
    if (token !== ',') depth += '{['.includes(token) ? 1 : -1;
    return '}]'.includes(token) ? newLine() + token : token + newLine();
  });
}
