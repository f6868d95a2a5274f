// Shows each order in every open page as it is placed, with server-sent events.
import { once } from 'node:events';
import { createServer, request as forward } from 'node:http';
import type { AddressInfo } from 'node:net';
import { listen } from 'signalstalk/jobs';
import type { Events } from './events.js';

const placed = await listen<Events, 'order.placed'>('order.placed');

const PAGE = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<title>Orders</title>
<form><label>Item <input value="beans"></label> <button disabled>Order</button> <output></output></form>
<p>An order for "moon" is rolled back.</p>
<ul></ul>
<script type="module">
  const [form, input, button, output, list] = document.querySelectorAll('form, input, button, output, ul');
  const orders = new EventSource('/orders');
  orders.onopen = () => (button.disabled = false);
  orders.onmessage = ({ data }) => {
    const { id, item } = JSON.parse(data);
    // textContent, so that markup in an item stays text.
    list.appendChild(document.createElement('li')).textContent = 'Order ' + id + ': ' + item;
  };
  form.onsubmit = async (event) => {
    event.preventDefault();
    output.value = await (await fetch('/orders', { method: 'POST', body: input.value })).text();
  };
</script>
</html>`;

const web = createServer((request, response) => {
  if (request.url !== '/orders') {
    response.writeHead(200, { 'content-type': 'text/html' }).end(PAGE);
  } else if (request.method === 'POST') {
    request.pipe(forward(process.argv[2] ?? '', { method: 'POST' }, (answer) => answer.pipe(response)));
  } else {
    response.writeHead(200, { 'content-type': 'text/event-stream', 'cache-control': 'no-store' }).flushHeaders();
    const subscription = placed.subscribe((order) => response.write(`data: ${JSON.stringify(order)}\n\n`));
    response.on('close', () => subscription.unsubscribe());
  }
});
await once(web.listen(0, '127.0.0.1'), 'listening');
process.send?.(`http://127.0.0.1:${(web.address() as AddressInfo).port}/`);
