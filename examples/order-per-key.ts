// Each account's payments run one at a time and in order, while the accounts run side by side.
import { concatMap, groupBy, mergeMap, take, tap, timer } from 'rxjs';
import { startServer } from 'signalstalk/embedded';
import { Producer, reserves, runJob } from 'signalstalk/jobs';

interface Jobs {
  payment: { account: string; step: number };
}

const server = await startServer();
const servers = server.address;
await new Producer<Jobs>({ servers }).enqueueAll(
  [1, 2, 3].flatMap((step) => ['A', 'B'].map((account) => ({ name: 'payment' as const, args: { account, step } }))),
);

function book({ account, step }: Jobs['payment']) {
  console.log(`start ${account}${step}`);
  // Earlier steps take longer, so without concatMap they would end last.
  return timer(40 - 10 * step).pipe(tap(() => console.log(`end ${account}${step}`)));
}

await reserves<Jobs>({ servers, tubes: ['payment'], concurrency: 10 })
  .pipe(
    take(6),
    groupBy((job) => job.args.account),
    mergeMap((ofAccount) => ofAccount.pipe(concatMap((job) => runJob(job, ({ args }) => book(args))))),
  )
  .forEach(() => undefined);

await server.close();
