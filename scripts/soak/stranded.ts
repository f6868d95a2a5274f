import { parseAddress } from '../../src/beanstalk/address.js';
import { Connection } from '../../src/beanstalk/connection.js';
import { type Args, LINE, MAIN } from './plan.js';

/** Kicks what is buried after a kill. Gives the numbers of the jobs that were not planned to fail. */
export async function kickStranded(address: string) {
  const connection = new Connection(parseAddress('server', address), { timeoutMs: 30_000, log: () => undefined });
  const stranded: number[] = [];
  try {
    for (const tube of [MAIN, LINE, 'tick']) {
      const buried = (await connection.statsTube(tube))?.number('current-jobs-buried') ?? 0;
      for (let left = buried, job; left > 0 && (job = await connection.peekBuried(tube)); left--) {
        const args = job.torn ? {} : (JSON.parse(job.body.toString()) as [string, Partial<Args>])[1];
        const { n, failures } = args;
        if ((await connection.kickJob(job.id)) && n !== undefined && failures !== 3) stranded.push(n);
      }
    }
  } finally {
    await connection.close();
  }
  return stranded;
}
