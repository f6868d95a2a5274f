// Quick retries in the process, inside the slower attempts on the server. At the time limit the stream is cancelled.
import { defer, NEVER, of, retry, tap, throwError } from 'rxjs';
import { startServer } from 'signalstalk/embedded';
import { Consumer, Producer } from 'signalstalk/jobs';

interface Jobs {
  fetch: { url: string };
}

let calls = 0;

/** A service that fails four times and then works, except for one address that never answers. */
function request(url: string) {
  if (url === '/silent') return NEVER.pipe(tap({ unsubscribe: () => console.log('request cancelled') }));
  console.log(`request ${++calls}`);
  return calls <= 4 ? throwError(() => new Error('503')) : of('200');
}

const server = await startServer();
const servers = server.address;
const consumer = new Consumer<Jobs>({ servers, attempts: 2, backoff: 0 });
consumer.job('fetch', ({ url }) => defer(() => request(url)).pipe(retry({ count: 2, delay: 10 })));
consumer.outcomes.subscribe((outcome) => {
  const detail = outcome.status === 'completed' ? outcome.result : (outcome.error as Error).name;
  console.log(`${outcome.job.args.url} attempt ${outcome.job.attempt}: ${outcome.status} (${String(detail)})`);
});

const producer = new Producer<Jobs>({ servers });
await producer.enqueue('fetch', { url: '/flaky' });
await consumer.drain();

// A ttr of 2 leaves the handler one second.
await producer.enqueue('fetch', { url: '/silent' }, { ttr: 2 });
await consumer.drain({ attempts: 1 });

await server.close();
