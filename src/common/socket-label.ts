// How a Unix socket is named in receipts, jobs and errors. Lists of addresses are split at spaces and commas, so a
// label has neither. Any other "%" stands for itself, so that nearly every path is written as it is.

const PREFIX = 'unix:';

/** The label of the socket at an absolute path. */
export const socketLabel = (path: string): string => PREFIX + path.replace(/[ ,]|%(?=2[05c])/gi, encodeURIComponent);

/** The path that is written in what follows `unix:`. */
export const unescapePath = (written: string): string => written.replace(/%2[05c]/gi, decodeURIComponent);

/** The path in a socket's label, or undefined for `host:port`, whose host may well be called "unix". */
export const pathInLabel = (label: string): string | undefined =>
  label.startsWith(`${PREFIX}/`) ? unescapePath(label.slice(PREFIX.length)) : undefined;
