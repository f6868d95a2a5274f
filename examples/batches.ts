// Jobs in batches: one call to a search index for up to three documents, or for those that came within 250 ms.
import { bufferTime, mergeMap, take } from 'rxjs';
import { startServer } from 'signalstalk/embedded';
import { Producer, reserves, runBatch } from 'signalstalk/jobs';

interface Jobs {
  index: { document: number };
}

const server = await startServer();
const servers = server.address;
await new Producer<Jobs>({ servers }).enqueueAll(
  [1, 2, 3, 4, 5, 6, 7].map((document) => ({ name: 'index', args: { document } })),
);

// A batch can hold no more jobs than the concurrency allows to be unsettled.
await reserves<Jobs>({ servers, tubes: ['index'], concurrency: 10 })
  .pipe(
    bufferTime(250, null, 3),
    mergeMap((batch) =>
      runBatch(batch, (jobs) => console.log(`indexing ${jobs.map(({ args }) => args.document).join(', ')}`)),
    ),
    take(7),
  )
  .forEach(({ status, job }) => console.log(`${status} ${job.args.document}`));

await server.close();
