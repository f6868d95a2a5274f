// graphile-worker, fetching and completing its jobs in batches.
import * as graphile from './graphile.js';

const BATCHING = { localQueue: { size: 500 }, completeJobBatchDelay: 0, failJobBatchDelay: 0 };

export const open = (pool, ports) => graphile.open(pool, ports, BATCHING);
