import pg from 'pg';
import { Outbox } from 'signalstalk/outbox';

const [connectionString, table, servers] = process.argv.slice(2);
await new Outbox({ database: new pg.Pool({ connectionString }), table, servers }).start();
process.once('disconnect', () => process.exit(1));
process.send('started');
