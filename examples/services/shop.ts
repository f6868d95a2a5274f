// Stores orders. It names no other service.
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { Outbox } from 'signalstalk/outbox';
import { lifecycle } from 'signalstalk/typeorm';
import { DataSource, EntitySchema } from 'typeorm';
import type { Events } from './events.js';

// eslint-disable-next-line @typescript-eslint/no-unsafe-class-instance-assignment -- TypeORM declares these options as a class
const Orders = new EntitySchema<{ id: number; item: string }>({
  name: 'Order',
  columns: { id: { type: 'integer', primary: true, generated: true }, item: { type: 'text' } },
});
const db = await new DataSource({ type: 'sqljs', entities: [Orders], synchronize: true }).initialize();
const outbox = new Outbox<Events>({ database: db });
await outbox.migrate();
await outbox.start();

// The event commits with the order, or not at all.
lifecycle(db, Orders).publish('create', outbox, 'order.placed', ({ id, item }) => ({ id, item }));

const place = (item: string) =>
  db.transaction(async (manager) => {
    await manager.save(Orders, { item });
    if (item === 'moon') throw new Error('Out of stock.');
  });

const api = createServer((request, response) => {
  text(request)
    .then(place)
    .then(
      () => response.end('Thank you.'),
      (error: unknown) => response.end((error as Error).message),
    );
});
await once(api.listen(0, '127.0.0.1'), 'listening');
process.send?.(`http://127.0.0.1:${(api.address() as AddressInfo).port}/`);
