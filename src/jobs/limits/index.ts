// Limits that hold across all workers, and holding a tube after a `RateLimitedError`.

export { LimitServers } from './limit-servers.js';
export { Permits } from './permits.js';
