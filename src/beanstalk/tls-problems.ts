// What the errors of a TLS connection mean. OpenSSL's own messages do not say whose certificate is at fault.
import { ConnectionError } from './errors.js';

const SERVERS = "the server's certificate";
const REFUSED = 'the server refused the client certificate';

/** By a part of the code, since the start of an alert's code differs between versions of OpenSSL. */
const OF_CERTIFICATES: readonly (readonly [code: RegExp, problem: string])[] = [
  [/^CERT_HAS_EXPIRED/, `${SERVERS} has expired`],
  [/^CERT_NOT_YET_VALID/, `${SERVERS} is not valid yet`],
  [/ALTNAME_INVALID/, `${SERVERS} is for another host; use a name that it has, in the address or as servername`],
  [/SELF_SIGNED|^UNABLE_TO_(GET_ISSUER|VERIFY_LEAF)/, `${SERVERS} is from an unknown authority; give that one as ca`],
  [/^(CERT_|INVALID_(CA|PURPOSE)|PATH_LENGTH)/, `${SERVERS} is not valid`],
  [/ALERT_CERTIFICATE_REQUIRED/, 'the server wants a client certificate, and none was given'],
  [/ALERT_CERTIFICATE_EXPIRED/, `${REFUSED}, which has expired`],
  [/ALERT_CERTIFICATE_REVOKED/, `${REFUSED}, which is revoked`],
  [/ALERT_UNKNOWN_CA/, `${REFUSED}, which is from an authority that it does not know`],
  [/ALERT_(\w+_CERTIFICATE|CERTIFICATE_UNKNOWN|ACCESS_DENIED|DECRYPT_ERROR)/, REFUSED],
  // All that TLS 1.2 says of a missing one.
  [/ALERT_HANDSHAKE_FAILURE/, 'the server refused the TLS handshake, as it does if a client certificate is missing'],
];

const ofCertificate = (code: string): string | undefined => OF_CERTIFICATES.find(([part]) => part.test(code))?.[1];

/** Undefined for an error that any socket could have. */
export function describeTlsProblem({ code = '', reason }: { code?: string; reason?: string }): string | undefined {
  if (/WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG/.test(code)) return 'the server does not speak TLS';
  return ofCertificate(code) ?? (code.startsWith('ERR_SSL_') ? `TLS failed: ${reason ?? 'no reason'}` : undefined);
}

/** Whether a server is there, but one side did not accept the other's certificate. */
export function isCertificateProblem(error: unknown): boolean {
  const cause = error instanceof ConnectionError ? (error.cause as NodeJS.ErrnoException | undefined) : undefined;
  return ofCertificate(cause?.code ?? '') !== undefined;
}
