// takeUntil before mergeMap stops the reserving, and lets the jobs that are running finish.
import { fromEvent, mergeMap, takeUntil, tap, timer } from 'rxjs';
import { startServer } from 'signalstalk/embedded';
import { Admin, Producer, reserves, runJob } from 'signalstalk/jobs';

const server = await startServer();
const servers = server.address;
await new Producer({ servers }).enqueueAll([1, 2, 3, 4, 5].map((args) => ({ name: 'report', args })));

const shutdown = fromEvent(process, 'SIGTERM').pipe(tap(() => console.log('stopping')));

await reserves({ servers, tubes: ['report'] })
  .pipe(
    takeUntil(shutdown),
    mergeMap((job) =>
      runJob(job, () => {
        // Stands in for a deployment that comes in the middle of the second job.
        if (job.args === 2) process.emit('SIGTERM');
        return timer(20);
      }),
    ),
  )
  .forEach(({ status, job }) => console.log(`${status} ${String(job.args)}`));

const { tubes } = await new Admin({ servers }).stats();
console.log(`${tubes[0]?.ready ?? 0} left for the next worker`);

await server.close();
