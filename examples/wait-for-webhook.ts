// Charges for an order, waits for the payment's webhook, and then ships or refunds.
import { firstValueFrom, filter, skip } from 'rxjs';
import { startServer } from 'signalstalk/embedded';
import { Consumer } from 'signalstalk/jobs';
import { Outbox } from 'signalstalk/outbox';
import { DataSource } from 'typeorm';

type Jobs = Record<'order.charge' | 'order.paid' | 'order.settle', { order: number }>;

/** Seconds. A shop would wait for three days, which is 3 * 86_400. */
const PATIENCE = 1;

const server = await startServer();
const db = await new DataSource({ type: 'sqljs' }).initialize();
const outbox = new Outbox<Jobs>({ database: db, servers: server.address });
await outbox.migrate();

const placeOrder = (order: number) =>
  db.transaction(async (transaction) => {
    await outbox.enqueue('order.charge', { order }, { transaction });
    // No job has that id yet. With `always`, this one runs at the deadline even if none ever does.
    const waiting = { after: [`paid:${order}`], always: true, within: PATIENCE };
    await outbox.enqueue('order.settle', { order }, { transaction, ...waiting });
  });

/** The webhook's handler. With its id, a webhook that comes twice counts once. */
const onWebhook = (order: number) => outbox.enqueue('order.paid', { order }, { id: `paid:${order}` });

const consumer = new Consumer<Jobs>({ servers: server.address })
  .job('order.charge', ({ order }) => console.log(`charged for order ${order}`))
  .job('order.paid', () => undefined)
  .job('order.settle', async ({ order }) => {
    const isPaid = (await outbox.get(`paid:${order}`)) !== undefined;
    console.log(`${isPaid ? 'shipped' : 'refunded'} order ${order}`);
  });
const settled = consumer.outcomes.pipe(filter(({ job }) => job.name === 'order.settle'));
const bothSettled = firstValueFrom(settled.pipe(skip(1)));

await placeOrder(1);
await placeOrder(2);
await onWebhook(1);
await Promise.all([outbox.start(), consumer.start(), bothSettled]);

await Promise.all([consumer.stop(), outbox.stop()]);
await server.close();
await db.destroy();
