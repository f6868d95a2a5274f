// An order that commits in the shop reaches billing, mail and every open page. Each part is a process of its own.
// Run `npx jiti examples/services/main.ts`, and open the address that it prints. Ctrl-C stops it.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { startServer } from 'signalstalk/embedded';

const queue = await startServer();
const env = { ...process.env, BEANSTALK_URL: queue.address };

/** Resolves to what the process says once it is ready. */
async function run(file: string, ...args: string[]): Promise<string> {
  const child = fork(new URL(file, import.meta.url), args, { env, execArgv: ['--import', 'jiti/register'] });
  process.once('exit', () => child.kill());
  return String((await once(child, 'message'))[0]);
}
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit());

const [shop] = await Promise.all([run('shop.ts'), run('service.ts', 'billing'), run('service.ts', 'mail')]);
console.log(`Open ${await run('web.ts', shop)}`);
