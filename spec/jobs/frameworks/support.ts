import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { type Codec, type ConsumerOptions, laravelCodec } from 'signalstalk/jobs';
import { inject } from 'vitest';
import { type clientsOf, outcomesOf } from '../../support/queues.js';

type Clients = ReturnType<typeof clientsOf>;

/** Runs a program, and gives each line that it printed as JSON. */
export async function linesOf(command: string, args: string[], input = '') {
  const env = { ...process.env, LC_ALL: 'C.UTF-8' };
  const running = promisify(execFile)(command, args, { env, timeout: 30_000, maxBuffer: 2 ** 26 });
  running.child.stdin!.end(input);
  const lines = (await running).stdout.split('\n').filter(Boolean);
  return lines.map((line): unknown => JSON.parse(line));
}

/** Runs PHP in one of the applications of `apps`. A warning is printed too, and so fails the spec. */
export function inApp(app: 'laravel' | 'symfony', code: string, ...args: string[]) {
  const file = fileURLToPath(new URL(`apps/${app}.php`, import.meta.url));
  const settings = ['-d', 'display_errors=1', '-d', 'error_reporting=E_ALL & ~E_DEPRECATED'];
  return linesOf(inject(app), [...settings, '-r', `require '${file}'; ${code}`, ...args]);
}

/** Runs the ready jobs of the tube `default` with these handlers, and gives the outcomes. */
export async function drain(
  clients: Clients,
  options: ConsumerOptions,
  handlers: Record<string, (args: unknown) => unknown>,
) {
  const consumer = clients.consumer(options);
  for (const [name, handler] of Object.entries(handlers)) consumer.job(name, handler, { tube: 'default' });
  const outcomes = outcomesOf(consumer);
  await consumer.drain();
  return outcomes;
}

/** The name and arguments of each job that a handler for one of `names` has run. */
export async function received(clients: Clients, codec: Codec, ...names: string[]) {
  const outcomes = await drain(clients, { codec }, Object.fromEntries(names.map((name) => [name, () => undefined])));
  return outcomes.map((outcome) => ('error' in outcome ? outcome.error : [outcome.job.name, outcome.job.args]));
}

export const decode = (codec: Codec, body: string | Uint8Array) => codec.decode(Buffer.from(body));

/** Laravel's body around a serialized object. */
export const classJob = (command: string, fields?: object) =>
  JSON.stringify({ job: 'Illuminate\\Queue\\CallQueuedHandler@call', data: { commandName: 'A', command }, ...fields });

/** What a class job's property becomes, given as PHP serializes it. The job is value 1, so this is value 2. */
export const readProperty = (serialized: string) =>
  (decode(laravelCodec, classJob(`O:1:"A":1:{s:1:"v";${serialized}}`)).args as { v: unknown }).v;

export function fail(): never {
  throw new Error('on purpose');
}
