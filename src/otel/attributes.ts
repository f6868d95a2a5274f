// The names are those of OpenTelemetry's conventions for messaging. They are spelled out, since the package that has
// them may rename one in any release, and users would have to install it.
import { types } from 'node:util';
import type { Attributes } from '@opentelemetry/api';
import { pathInLabel } from '../common/socket-label.js';
import { cut } from '../common/text.js';

/** The name of the tracer and of the meter. */
export const SCOPE = 'signalstalk';

export const TUBE = 'messaging.destination.name';
export const ERROR_TYPE = 'error.type';
export const JOB_ID = 'messaging.message.id';
/** Stands for a value that is unknown, or one too many. */
export const OTHER = '_OTHER';

const MAX_NAME = 200;

/** What the span and the metrics of an operation share. A batch may have no one tube or server. */
export function operationAttributes(operation: 'send' | 'process', tube?: string, server?: string): Attributes {
  return {
    'messaging.system.name': 'beanstalkd',
    // Its earlier name, by which most backends know a messaging span.
    'messaging.system': 'beanstalkd',
    'messaging.operation.name': operation,
    'messaging.operation.type': operation,
    ...placeAttributes(tube, server),
  };
}

/** `server` is `unix:/path`, or `host:port` with an IPv6 address in brackets and perhaps `tls://` in front. */
function serverAttributes(server: string): Attributes {
  const path = pathInLabel(server);
  if (path !== undefined) return { 'server.address': path };
  const [, host, port] = /^(?:tls:\/\/)?\[?(.+?)\]?:(\d+)$/.exec(server) ?? [];
  return host === undefined ? {} : { 'server.address': host, 'server.port': Number(port) };
}

/** Where a job is, as far as that is known. */
export function placeAttributes(tube: string | undefined, server: string | undefined): Attributes {
  return { ...(tube !== undefined && { [TUBE]: tube }), ...(server !== undefined && serverAttributes(server)) };
}

/** A name comes from the job's body, and so may have any length. */
export const nameAttribute = (name: string): Attributes => ({ 'signalstalk.job.name': cut(name, MAX_NAME) });

/** An error's name, or its class where a subclass has no name of its own. */
export function errorTypeOf(error: unknown): string {
  try {
    if (!(error instanceof Error || types.isNativeError(error))) return OTHER;
    const type: unknown = error.name === 'Error' ? error.constructor.name : error.name;
    return typeof type === 'string' && /^[\w.$]{1,100}$/.test(type) ? type : OTHER;
  } catch {
    return OTHER;
  }
}
