/// <reference lib="esnext.disposable" preserve="true" />

export { EmbeddedServerError, type EmbeddedServerErrorCode } from './errors.js';
export type { ServerOptions } from './options.js';
export { type EmbeddedServer, startServer } from './server.js';
