// One relay of the outbox soak.
import { subscribe } from 'node:diagnostics_channel';
import { Outbox } from 'signalstalk/outbox';
import { note, settings } from './child.js';
import { openPool } from './pool.js';
import { withReplica } from './replica.js';

const { url, servers } = settings;

// Only the relay that has the lease connects to beanstalkd, which tells the soak whom to strike.
subscribe('net.client.socket', ({ socket }) =>
  socket.once('connect', () => {
    if (servers.includes(`127.0.0.1:${socket.remotePort}`)) note('leads', process.pid);
  }),
);

const logger = { error: (message) => note('logged', message) };
await new Outbox({ database: withReplica(url, openPool(url)), servers, logger }).start();
process.send('started');
