export const UNKNOWN = '–';

export const count = (value: number): string => value.toLocaleString('en');

export const plural = (value: number, noun: string): string => `${count(value)} ${noun}${value === 1 ? '' : 's'}`;

export const clock = (time: number): string => new Date(time).toLocaleTimeString('en-GB');

/** In the largest unit that fits, as in "3 h". */
export function duration(seconds: number): string {
  if (seconds >= 86_400) return `${Math.floor(seconds / 86_400)} d`;
  if (seconds >= 3600) return `${Math.floor(seconds / 3600)} h`;
  return seconds >= 60 ? `${Math.floor(seconds / 60)} min` : `${Math.floor(seconds)} s`;
}

export const ago = (elapsedMs: number): string =>
  elapsedMs < 60_000 ? 'just now' : `${duration(elapsedMs / 1000)} ago`;

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));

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
