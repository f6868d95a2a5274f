import { isTubeName } from '../beanstalk/names.js';
import * as args from './arguments.js';
import type { Client } from './client.js';
import type { Input } from './input.js';
import type { Job } from './job.js';
import type { Output } from './output.js';
import { jobStats, serverStats, tubeList, tubeStats } from './stats.js';
import type { Store } from './store.js';

/** What a command can reach. */
export interface Session {
  readonly store: Store;
  readonly client: Client;
  readonly input: Input;
  readonly output: Output;
  quit(): void;
}

/** The reply's text, or undefined from a command that writes its own, now or later. */
type Reply = string | undefined;

interface Command {
  /** What a line must start with. */
  prefix: string;
  run(session: Session, text: string): Reply;
}

function command<Args extends unknown[]>(
  prefix: string,
  parse: args.Parser<Args>,
  run: (session: Session, ...parsed: Args) => Reply,
): Command {
  const name = prefix.trim();
  return {
    prefix,
    run(session, text) {
      const parsed = parse(text);
      if (!parsed) return 'BAD_FORMAT';
      const { commandCounts } = session.store;
      commandCounts.set(name, (commandCounts.get(name) ?? 0) + 1);
      return run(session, ...parsed);
    },
  };
}

/** A command on the job whose id comes first. A job that is missing, or that `allows` refuses, is NOT_FOUND. */
function jobCommand<Args extends unknown[]>(
  prefix: string,
  parse: args.Parser<[number, ...Args]>,
  allows: (job: Job, client: Client) => boolean,
  run: (session: Session, job: Job, ...parsed: Args) => Reply,
): Command {
  return command(prefix, parse, (session, id, ...rest) => {
    const job = session.store.jobs.get(id);
    return job && allows(job, session.client) ? run(session, job, ...rest) : 'NOT_FOUND';
  });
}

const anyJob = (): boolean => true;
const isFree = (job: Job): boolean => !job.holder;
const isOwn = (job: Job, client: Client): boolean => job.holder === client;
const isFreeOrOwn = (job: Job, client: Client): boolean => isFree(job) || isOwn(job, client);
const isKickable = (job: Job): boolean => job.state === 'buried' || job.state === 'delayed';

function put(session: Session, pri: number, delay: number, ttr: number, size: number, trailing: string): Reply {
  const { store, client, input, output } = session;
  if (size > store.maxJobSize) {
    input.expectBody(size, 'skip', () => output.line('JOB_TOO_BIG'));
    return undefined;
  }
  if (trailing) return 'BAD_FORMAT';
  client.isProducer = true;
  // beanstalkd gives out the id before it has seen the body.
  const id = ++store.lastJobId;
  input.expectBody(size, 'keep', (body) => {
    if (body !== undefined) store.put(client.used, { id, pri, delay, ttr }, body);
    output.line(body === undefined ? 'EXPECTED_CRLF' : `INSERTED ${id}`);
  });
  return undefined;
}

function reserve({ client }: Session, timeout: number = Infinity): Reply {
  client.reserve(timeout);
  return undefined;
}

function peek({ output }: Session, job: Job | undefined): Reply {
  if (!job) return 'NOT_FOUND';
  output.job('FOUND', job);
  return undefined;
}

/** beanstalkd takes the first prefix that fits, so `stats-x` is a malformed `stats` and `quitter` quits. */
const commands: Command[] = [
  command('put ', args.putArgs, put),
  command('reserve-with-timeout ', args.reserveTimeout, reserve),
  jobCommand('reserve-job ', args.jobId, isFree, ({ client }, job) => {
    job.tube.reserve(job, client);
    return undefined;
  }),
  command('reserve', args.nothing, reserve),
  jobCommand('delete ', args.jobId, isFreeOrOwn, ({ store }, job) => {
    store.delete(job);
    return 'DELETED';
  }),
  jobCommand('stats-job ', args.jobId, anyJob, ({ store }, job) => jobStats(job, store.clock.now)),
  jobCommand('release ', args.releaseArgs, isOwn, (_, job, pri, delay) => {
    job.tube.release(job, pri, delay);
    return 'RELEASED';
  }),
  jobCommand('bury ', args.buryArgs, isOwn, (_, job, pri) => {
    job.tube.bury(job, pri);
    return 'BURIED';
  }),
  jobCommand('touch ', args.jobId, isOwn, ({ client }, job) => {
    client.touch(job);
    return 'TOUCHED';
  }),
  command('use ', args.tubeName, ({ client }, name) => {
    client.use(name);
    return `USING ${name}`;
  }),
  command('watch ', args.tubeName, ({ client }, name) => {
    client.watch(name);
    return `WATCHING ${client.watched.size}`;
  }),
  command('ignore ', args.tubeName, ({ store, client }, name) => {
    const tube = store.tubes.get(name);
    if (tube && client.watched.has(tube)) {
      if (client.watched.size === 1) return 'NOT_IGNORED';
      client.ignore(tube);
    }
    return `WATCHING ${client.watched.size}`;
  }),
  jobCommand('peek ', args.jobId, anyJob, peek),
  command('peek-ready', args.nothing, (session) => peek(session, session.client.used.ready.first)),
  command('peek-delayed', args.nothing, (session) => peek(session, session.client.used.delayed.first)),
  command('peek-buried', args.nothing, (session) => peek(session, session.client.used.buried.first)),
  command('kick ', args.kickBound, ({ client }, bound) => `KICKED ${client.used.kick(bound)}`),
  jobCommand('kick-job ', args.jobId, isKickable, (_, job) => {
    job.tube.kickJob(job);
    return 'KICKED';
  }),
  command('stats-tube ', args.tubeName, ({ store }, name) => {
    const tube = store.tubes.get(name);
    return tube ? tubeStats(tube, store.clock.now) : 'NOT_FOUND';
  }),
  command('stats', args.nothing, ({ store }) => serverStats(store)),
  command('list-tubes-watched', args.nothing, ({ client }) => tubeList(client.watched)),
  command('list-tube-used', args.nothing, ({ client }) => `USING ${client.used.name}`),
  command('list-tubes', args.nothing, ({ store }) => tubeList(store.tubes.values())),
  command('pause-tube', args.pauseArgs, ({ store }, name, seconds) => {
    if (!isTubeName(name)) return 'BAD_FORMAT';
    const tube = store.tubes.get(name);
    tube?.pause(seconds);
    return tube ? 'PAUSED' : 'NOT_FOUND';
  }),
  command('quit', args.anything, (session) => {
    session.quit();
    return undefined;
  }),
];

/** Runs one command line. */
export function execute(session: Session, line: string): Reply {
  if (line.includes('\0')) return 'BAD_FORMAT';
  const found = commands.find(({ prefix }) => line.startsWith(prefix));
  return found ? found.run(session, line.slice(found.prefix.length)) : 'UNKNOWN_COMMAND';
}
