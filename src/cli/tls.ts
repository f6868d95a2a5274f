import type { Command } from 'commander';
import { readFile } from 'node:fs/promises';
import { TlsSettings } from '../beanstalk/tls-settings.js';
import type { TlsOptions } from '../jobs/index.js';
import { UsageError } from './errors.js';

/** The values of the flags. All but the last are paths. */
export interface TlsFlags {
  readonly tlsCa?: string;
  readonly tlsCert?: string;
  readonly tlsKey?: string;
  readonly tlsServername?: string;
}

async function readText(flag: string, path: string | undefined): Promise<string | undefined> {
  if (path === undefined) return undefined;
  const bytes = await readFile(path).catch((error: unknown) => {
    // The path is not shown, since it may be the key itself.
    const { code = 'no reason' } = error as NodeJS.ErrnoException;
    throw new UsageError(`Cannot read the file of ${flag} (${code}).`, 'Give the path of a PEM file.');
  });
  const { decodeBuffer } = await import('encoding-sniffer');
  return decodeBuffer(bytes, { transportLayerEncodingLabel: 'utf-8' });
}

/** The `tls` option that the flags stand for, or undefined if none was given. */
export async function readTls({ tlsCa, tlsCert, tlsKey, tlsServername }: TlsFlags): Promise<TlsOptions | undefined> {
  if ((tlsCa ?? tlsCert ?? tlsKey ?? tlsServername) === undefined) return undefined;
  const tls = {
    ca: await readText('--tls-ca', tlsCa),
    cert: await readText('--tls-cert', tlsCert),
    key: await readText('--tls-key', tlsKey),
    servername: tlsServername,
  };
  // Each client checks them too, but its errors would not name the flags.
  new TlsSettings(tls, '--tls-');
  return tls;
}

/** Adds the flags to a command that has `--servers`. Its action gets what they stand for as the option `tls`. */
export function addTlsFlags(command: Command): void {
  if (!command.options.some(({ long }) => long === '--servers')) return;
  command
    .option('--tls-ca <file>', "the authorities to trust for tls:// servers, as PEM (default: Node's)")
    .option('--tls-cert <file>', 'the client certificate, as PEM')
    .option('--tls-key <file>', "the client certificate's private key, as PEM")
    .option('--tls-servername <name>', "the name that a server's certificate must have (default: its host)")
    .hook('preAction', async () => void command.setOptionValue('tls', await readTls(command.opts())));
}
