import type * as Crypto from 'node:crypto';
import { isIP, type OnReadOpts } from 'node:net';
import type * as Tls from 'node:tls';
import { InvalidInputError } from '../common/errors.js';
import { checkOptionNames } from '../common/option-names.js';

// Loading these takes milliseconds, which a program without TLS should not pay.
const nodeTls = (): typeof Tls => process.getBuiltinModule('node:tls');
const nodeCrypto = (): typeof Crypto => process.getBuiltinModule('node:crypto');

/** One that is cut off counts too, so that it is refused and not passed over. */
const CERTIFICATE = /-----BEGIN (?:TRUSTED )?CERTIFICATE-----[^-]*(?:-----END [A-Z ]+-----)?/g;

/** No error here shows a value, since any of them may be a key in the wrong place. */
const refuse = (field: string, problem: string): InvalidInputError =>
  new InvalidInputError(field, `${field} ${problem}`);

function readPem(field: string, value: unknown): string {
  const text = ArrayBuffer.isView(value) ? new TextDecoder().decode(value as Uint8Array) : value;
  if (typeof text !== 'string') throw refuse(field, 'must be PEM text, as a string or as bytes.');
  if (text.includes('-----BEGIN ')) return text.replace(/\r\n?/g, '\n');
  throw refuse(field, 'is not PEM: it has no "-----BEGIN" line. It must be the text of a PEM file, not a path or DER.');
}

/** Node would pass over an authority that it cannot read, and then blame the server. */
function readCertificates(field: string, value: unknown): Crypto.X509Certificate[] {
  const blocks = readPem(field, value).match(CERTIFICATE);
  if (!blocks) throw refuse(field, 'has no certificate: it has no "-----BEGIN CERTIFICATE-----" line.');
  try {
    return blocks.map((block) => new (nodeCrypto().X509Certificate)(block));
  } catch {
    throw refuse(field, 'has a damaged certificate. It may be cut off, or have lost its line breaks.');
  }
}

function readKey(field: string, value: unknown): Crypto.KeyObject {
  const text = readPem(field, value);
  if (/BEGIN ENCRYPTED|Proc-Type: 4,ENCRYPTED/.test(text)) {
    throw refuse(field, 'has a passphrase. Decrypt it first, as with "openssl pkey".');
  }
  try {
    return nodeCrypto().createPrivateKey(text);
  } catch {
    throw refuse(field, 'has no private key, or a damaged one. It may be cut off, or have lost its line breaks.');
  }
}

function readIdentity(prefix: string, cert: unknown, key: unknown): { cert?: string; key?: string | Buffer } {
  if (cert === undefined && key === undefined) return {};
  if (key === undefined) throw refuse(`${prefix}key`, `is missing, and ${prefix}cert is of no use without it.`);
  if (cert === undefined) throw refuse(`${prefix}cert`, `is missing, and ${prefix}key is of no use without it.`);
  const [chain, privateKey] = [readCertificates(`${prefix}cert`, cert), readKey(`${prefix}key`, key)];
  if (!chain[0]?.checkPrivateKey(privateKey)) {
    throw refuse(`${prefix}key`, `is not the key of the first certificate in ${prefix}cert.`);
  }
  return { cert: chain.join(''), key: privateKey.export({ type: 'pkcs8', format: 'pem' }) };
}

/** A client's `tls` option, checked. Its fields are private, so neither JSON nor `inspect` shows anything of it. */
export class TlsSettings {
  readonly #context: Tls.SecureContext;
  readonly #servername: string | undefined;

  /** An error names a part of the option with `prefix` in front. */
  constructor(options: unknown = {}, prefix = 'tls.') {
    if (typeof options !== 'object' || options === null || Array.isArray(options) || ArrayBuffer.isView(options)) {
      throw refuse('tls', 'must be an object with ca, cert, key or servername. A tls:// address turns TLS on.');
    }
    checkOptionNames('tls', options);
    const { ca, cert, key, servername } = options as Record<string, unknown>;
    if (servername !== undefined && (typeof servername !== 'string' || !/^[\w.:-]{1,253}$/.test(servername))) {
      throw refuse(`${prefix}servername`, "must be a host's name or an IP address.");
    }
    this.#servername = servername;
    const trusted = ca === undefined ? {} : { ca: readCertificates(`${prefix}ca`, ca).join('') };
    const identity = readIdentity(prefix, cert, key);
    try {
      this.#context = nodeTls().createSecureContext({ ...trusted, ...identity });
    } catch (error) {
      throw refuse(`${prefix}cert`, `is refused by OpenSSL (${String((error as NodeJS.ErrnoException).code)}).`);
    }
  }

  /** Opens a socket that holds back what is written to it until the server's certificate has passed the check. */
  connect(host: string, port: number, onread: OnReadOpts): Tls.TLSSocket {
    const { connect, checkServerIdentity } = nodeTls();
    const name = this.#servername ?? host;
    const options = {
      host,
      port,
      onread,
      secureContext: this.#context,
      // The default would follow NODE_TLS_REJECT_UNAUTHORIZED.
      rejectUnauthorized: true,
      // A handshake may not name an IP address, though a certificate may.
      ...(!isIP(name) && { servername: name }),
    };
    const socket = connect({ ...options, checkServerIdentity: (_host, cert) => checkServerIdentity(name, cert) });
    socket.cork();
    return socket.once('secureConnect', () => socket.uncork());
  }
}
