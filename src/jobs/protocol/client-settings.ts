import { type Address, isLocal, isTls, parseAddresses } from '../../beanstalk/address.js';
import { TlsSettings } from '../../beanstalk/tls-settings.js';
import { checkTube } from '../../beanstalk/tube-name.js';
import { checkFunction, invalid, show } from '../../common/checks.js';
import { InvalidInputError } from '../../common/errors.js';
import type { Log } from '../../common/log-entry.js';
import { type ClientOptions, type Codec, type Logger, logTo, type TlsOptions } from '../model/index.js';
import { richCodec } from './codecs.js';
import { FAILURES_TUBE, isHiddenTube } from './hidden-tubes.js';

/** `ClientOptions`, checked and with the defaults filled in. */
export interface ClientSettings {
  readonly servers: readonly Address[];
  /** It is on each of `servers` too. Undefined if the client has no use for TLS. */
  readonly tls: TlsSettings | undefined;
  readonly codec: Codec;
  readonly log: Log;
}

function checkServers(servers: ClientOptions['servers']): Address[] {
  if (servers !== undefined) return parseAddresses('servers', servers);
  const fromEnvironment = process.env.BEANSTALK_URL?.trim() ?? '';
  return parseAddresses('BEANSTALK_URL', fromEnvironment === '' ? 'localhost' : fromEnvironment);
}

/** Registered, since a worker's file may have another copy of the package than the command has. */
const DEFAULT_TLS = Symbol.for('signalstalk.tls');
const shared = globalThis as { [DEFAULT_TLS]?: () => TlsOptions | undefined };

/** For the command: sets the `tls` of this process's clients that have none. A function hides it from `inspect`. */
export function setDefaultTls(tls: TlsOptions | undefined): void {
  shared[DEFAULT_TLS] = () => tls;
}

function withTls(servers: Address[], given: TlsOptions | undefined): Pick<ClientSettings, 'servers' | 'tls'> {
  const isUsed = servers.some(isTls);
  if (given === undefined && !isUsed) return { servers, tls: undefined };
  const tls = new TlsSettings(given === undefined ? shared[DEFAULT_TLS]?.() : given);
  // Tests and `work --embedded` point a client that is set up for production at a plain server on this machine.
  const exposed = isUsed ? undefined : servers.find((address) => !isLocal(address));
  if (exposed) {
    const problem = 'TLS settings were given, but no address starts with tls://, so jobs would travel unencrypted.';
    throw new InvalidInputError('tls', `${problem} Write tls://${exposed.label}, or leave the settings out.`);
  }
  return { servers: servers.map((address) => ({ ...address, tls })), tls };
}

export function checkClientOptions(options: ClientOptions): ClientSettings {
  const { servers, codec = richCodec, logger = console, log } = options;
  checkFunction('codec.encode', (codec as Partial<Codec> | null)?.encode);
  checkFunction('codec.decode', (codec as Partial<Codec> | null)?.decode);
  checkFunction('logger.error', (logger as Partial<Logger> | null)?.error);
  if (log !== undefined) checkFunction('log', log);
  return { ...withTls(checkServers(servers), options.tls), codec, log: logTo(log, logger) };
}

/** Returns `value` if jobs may use it as their tube. */
export function checkJobTube(field: string, value: unknown): string {
  if (value === FAILURES_TUBE) throw invalid(field, 'another tube than the one for failure records', value);
  const tube = checkTube(field, value);
  if (isHiddenTube(tube)) throw invalid(field, 'a tube that signalstalk does not use itself', value);
  return tube;
}

export const isClassName = (name: unknown): boolean => typeof name === 'string' && /^[A-Z]\w*(\\|::|@)\w/.test(name);

/** A class of PHP or Ruby cannot be renamed to suit a tube, as the usual error would advise. */
function checkNotClass(name: unknown): void {
  if (!isClassName(name)) return;
  const fix = "Give the tube option: the name of the queue that the job's framework uses for it.";
  throw new InvalidInputError('name', `Job name ${show(name)} is a class, which cannot be the name of a tube. ${fix}`);
}

/** The tube of a job: the given one, else its codec's, else its name. Only then must the name be a valid tube name. */
export function tubeOf(name: unknown, given: unknown, codec: Pick<Codec, 'defaults'> | undefined): string {
  const tube = given === undefined ? codec?.defaults?.tube : given;
  if (tube === undefined) {
    checkNotClass(name);
    return checkJobTube('name', name);
  }
  if (typeof name !== 'string' || name === '') throw invalid('name', 'a string that is not empty', name);
  return checkJobTube('tube', tube);
}

/**
 * Refuses a PHP or Ruby class's name that has no tube beside it. The usual error would ask for another name, which a
 * class cannot have. `fix` says how to give a tube.
 */
export function checkNameAsTube(name: unknown, tube: unknown, fix: string): void {
  if (tube !== undefined || !isClassName(name)) return;
  throw new InvalidInputError('tube', `The name ${show(name)} cannot serve as the job's tube, so ${fix}.`);
}
