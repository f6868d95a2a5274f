import { InvalidArgumentError, Option } from 'commander';
import { parseAddresses } from '../beanstalk/address.js';
import { MAX_UINT32 } from '../common/limits.js';
import type { TlsOptions } from '../jobs/index.js';
import type { CodecName } from './codecs.js';

/** The values of `serversOption`, `addTlsFlags`, `codecOption` and `jsonOption`. */
export interface CommonOptions {
  readonly servers?: string[];
  readonly tls?: TlsOptions | undefined;
  readonly codec?: CodecName;
  readonly json?: boolean;
}

/** The help of an argument that names a job. */
export const ID_HELP = 'as "list" and "failed" show it: 42@host:port, 42@unix:/path, or 42 if only one server has it';

/** `--servers`. Given twice, it adds up. Left out, the library's own default applies. */
export function serversOption(fallback = 'BEANSTALK_URL, else localhost:11300'): Option {
  return new Option(
    '--servers <addresses>',
    `host:port, tls://host:port or unix:/path, separated by commas (default: ${fallback})`,
  ).argParser((text, earlier: string[] | undefined) => [
    ...new Set([...(earlier ?? []), ...parseAddresses('--servers', text).map(({ label }) => label)]),
  ]);
}

/** `--json`. */
export function jsonOption(description = 'print the result as one line of JSON'): Option {
  return new Option('--json', description);
}

/** The parser of an option or argument that is a whole number. */
export function integer(min = 0, max = MAX_UINT32): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    throw new InvalidArgumentError(`Give a whole number from ${min} to ${max}.`);
  };
}

/** The parser of a port to listen on, where 0 takes a free one. */
export const port = integer(0, 65_535);

/** The end of a command's help. Each example is what follows `signalstalk`. */
export function examples(...lines: readonly string[]): string {
  return ['', lines.length === 1 ? 'Example:' : 'Examples:', ...lines.map((line) => `  signalstalk ${line}`)].join(
    '\n',
  );
}
