import { once } from 'node:events';
import { createServer } from 'node:http';
import { createDashboard } from 'signalstalk/dashboard';
import { startServer } from 'signalstalk/embedded';
import { Admin, Consumer } from 'signalstalk/jobs';
import { Consumer as RequiredConsumer, Producer } from './required.cjs';

async function main() {
  const server = await startServer();
  const servers = server.address;
  await new Producer({ servers }).enqueue('greet', 'ada');
  await new Consumer({ servers })
    .job('greet', (name) => console.log('hello', name))
    .schedule('greet', '@daily', { timeZone: 'Asia/Tokyo' })
    .drain();

  const site = createServer(createDashboard(new Admin({ servers }), { open: true })).listen(0, '127.0.0.1');
  await once(site, 'listening');
  const page = await fetch(`http://127.0.0.1:${site.address().port}/app.js`);
  console.log('page', page.status, 'one copy', Consumer === RequiredConsumer);
  site.close().closeAllConnections();
  await server.close();
}

void main();
