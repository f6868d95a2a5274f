// Streams a job's progress to a browser with server-sent events, and cancels the job when the page closes.
// Open the address that it prints. Ctrl-C stops it.
import { once } from 'node:events';
import { createServer, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { startServer } from 'signalstalk/embedded';
import { Consumer, Producer } from 'signalstalk/jobs';

interface Jobs {
  'report.build': { title: string; pages: number };
}
interface Values {
  'report.build': { percent: number; text: string };
}

const queue = await startServer();
const servers = queue.address;

// The worker, which would usually be another process.
const consumer = new Consumer<Jobs, Values>({ servers, concurrency: 4 });
consumer.job('report.build', async function* ({ title, pages }, job) {
  try {
    for (let page = 1; page <= pages; page++) {
      await sleep(200, undefined, { signal: job.signal }); // stands in for the work
      yield { percent: (100 * page) / pages, text: `${title}: page ${page} of ${pages}` };
    }
  } finally {
    console.log(`${title}: ${job.signal.aborted ? 'cancelled' : 'finished'}`);
  }
});
await consumer.start();

const producer = new Producer<Jobs, Values>({ servers });

function streamProgress(args: Jobs['report.build'], response: ServerResponse): void {
  response.writeHead(200, { 'content-type': 'text/event-stream', 'cache-control': 'no-store' }).flushHeaders();
  // JSON has no line breaks, which would end the data.
  const event = (name: string, data: unknown) => `event: ${name}\ndata: ${JSON.stringify(data)}\n\n`;

  const subscription = producer.request('report.build', args).subscribe({
    next: (progress) => response.write(event('progress', progress)),
    complete: () => response.end(event('end', 'Done')),
    error: (error: unknown) => {
      console.error(error);
      response.end(event('end', 'The report failed'));
    },
  });
  response.on('close', () => subscription.unsubscribe());
}

const PAGE = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<title>Building a report</title>
<progress max="100" value="0" aria-labelledby="status"></progress>
<p id="status">Waiting for a worker</p>
<script type="module">
  const events = new EventSource('/progress' + location.search);
  // textContent, so that markup in a job's text stays text.
  const show = (text) => (document.querySelector('#status').textContent = text);
  // Unless it is closed, an EventSource reconnects when its stream ends, which would enqueue the job again.
  const end = (text) => {
    events.close();
    show(text);
  };

  events.addEventListener('progress', ({ data }) => {
    const { percent, text } = JSON.parse(data);
    document.querySelector('progress').value = percent;
    show(text);
  });
  events.addEventListener('end', ({ data }) => end(JSON.parse(data)));
  events.addEventListener('error', () => end('The connection was lost'));
</script>
</html>`;

const web = createServer(({ url = '/' }, response) => {
  const [path] = url.split('?');
  const query = new URLSearchParams(url.slice(path?.length));
  const args = { title: query.get('title') ?? 'Sales', pages: Number(query.get('pages') ?? 50) };

  if (path === '/') response.writeHead(200, { 'content-type': 'text/html' }).end(PAGE);
  else if (path === '/progress') streamProgress(args, response);
  else response.writeHead(404).end('Not found');
});
await once(web.listen(0, '127.0.0.1'), 'listening');
console.log(`Open http://127.0.0.1:${(web.address() as AddressInfo).port}/`);
