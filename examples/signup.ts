// A sign-up, from the event to the finished job. Set BEANSTALK_URL to use real servers in place of the embedded one.
import { filter, firstValueFrom, map, skip } from 'rxjs';
import { Emitter } from 'signalstalk';
import { startServer } from 'signalstalk/embedded';
import { Admin, Consumer, enqueueTo, Producer } from 'signalstalk/jobs';

interface User {
  email: string;
}
interface Jobs {
  'example.welcome': { to: string };
}

function sendMail(to: string, attempt: number): void {
  if (to === 'grace@example.com' && attempt === 1) throw new Error('the mail server is busy');
  if (to === 'nobody@example.com') throw new Error('no such mailbox');
}

async function main(): Promise<void> {
  const embedded = process.env.BEANSTALK_URL ? undefined : await startServer();
  const servers = embedded?.address;
  console.log(`Using ${embedded ? 'the embedded server' : 'BEANSTALK_URL'}`);

  // An event has three phases. Its on phase is also a stream, which operators turn into jobs.
  const signups = new Emitter<{ created: [user: User] }>()
    .before('created', ({ email }) => console.log(`before     ${email}`))
    .after('created', ({ email }) => console.log(`after      ${email}`));
  const receipts = signups.signal('created').pipe(
    filter(({ email }) => !email.endsWith('.test')),
    map(({ email }) => ({ to: email })),
    enqueueTo(new Producer<Jobs>({ servers }), 'example.welcome'),
  );
  const allThreeStored = firstValueFrom(receipts.pipe(skip(2)));

  for (const email of ['ada@example.com', 'robot@example.test', 'grace@example.com', 'nobody@example.com']) {
    signups.emit('created', { email });
  }
  await allThreeStored;

  // A job that throws is retried, here at once, and buried after its last attempt.
  const consumer = new Consumer<Jobs>({ servers, attempts: 2, backoff: 0 });
  consumer.job('example.welcome', ({ to }, job) => sendMail(to, job.attempt));
  consumer.outcomes.subscribe(({ status, job }) => {
    console.log(`${status.padEnd(10)} mail to ${job.args.to}, attempt ${job.attempt}`);
  });
  await consumer.drain();

  // The reason is kept with the buried job.
  const admin = new Admin({ servers });
  const { jobs } = await admin.failed({ tube: 'example.welcome' });
  for (const job of jobs) console.log(`buried     ${job.body}: ${job.error.message}`);
  await admin.remove(jobs);

  await embedded?.close();
}

main().catch((error: unknown) => {
  console.error(error instanceof Error ? error.message : error);
  process.exitCode = 1;
});
