// Billing or mail. Each is a group, and so gets every order, even one that was placed while it was down.
import { Consumer } from 'signalstalk/jobs';
import type { Events } from './events.js';

await new Consumer<Events>({ group: process.argv[2] })
  .on('order.placed', ({ id }, job) => console.log(`${job.group} has order ${id}`))
  .start();
process.send?.('ready');
