import { isTubeName } from '../beanstalk/tube-name.js';
import * as args from './arguments.js';
import type { Client } from './client.js';
import type { CommandReader } from './command-reader.js';
import type { ReplyWriter } from './reply-writer.js';
import type { ServerData } from './server-data.js';
import type { ServerJob } from './server-job.js';
import { globalStats, jobStats, tubeList, tubeStats } from './stats.js';

/** What a command can reach. */
export interface CommandContext {
  readonly data: ServerData;
  readonly client: Client;
  readonly reader: CommandReader;
  readonly writer: ReplyWriter;
  quit(): void;
}

/** The reply's text, or undefined from a command that writes its own, now or later. */
type ReplyText = string | undefined;

interface Command {
  /** What a line must start with. */
  prefix: string;
  run(context: CommandContext, text: string): ReplyText;
}

function command<Args extends unknown[]>(
  prefix: string,
  parse: args.Parser<Args>,
  run: (context: CommandContext, ...parsed: Args) => ReplyText,
): Command {
  const name = prefix.trim();
  return {
    prefix,
    run(context, text) {
      const parsed = parse(text);
      if (!parsed) return 'BAD_FORMAT';
      const { commandCounts } = context.data;
      commandCounts.set(name, (commandCounts.get(name) ?? 0) + 1);
      return run(context, ...parsed);
    },
  };
}

/** A command on the job whose id comes first. A job that is missing, or that `allows` refuses, is NOT_FOUND. */
function jobCommand<Args extends unknown[]>(
  prefix: string,
  parse: args.Parser<[number, ...Args]>,
  allows: (job: ServerJob, client: Client) => boolean,
  run: (context: CommandContext, job: ServerJob, ...parsed: Args) => ReplyText,
): Command {
  return command(prefix, parse, (context, id, ...rest) => {
    const job = context.data.jobs.get(id);
    return job && allows(job, context.client) ? run(context, job, ...rest) : 'NOT_FOUND';
  });
}

const anyJob = (): boolean => true;
const isFree = (job: ServerJob): boolean => !job.reservedBy;
const isOwn = (job: ServerJob, client: Client): boolean => job.reservedBy === client;
const isFreeOrOwn = (job: ServerJob, client: Client): boolean => isFree(job) || isOwn(job, client);
const isKickable = (job: ServerJob): boolean => job.state === 'buried' || job.state === 'delayed';

function put(
  context: CommandContext,
  pri: number,
  delay: number,
  ttr: number,
  size: number,
  trailing: string,
): ReplyText {
  const { data, client, reader, writer } = context;
  if (size > data.maxJobSize) {
    reader.expectBody(size, 'skip', () => writer.line('JOB_TOO_BIG'));
    return undefined;
  }
  if (trailing) return 'BAD_FORMAT';
  client.isProducer = true;
  // beanstalkd gives out the id before it has seen the body.
  const id = ++data.lastJobId;
  reader.expectBody(size, 'keep', (body) => {
    if (body !== undefined) data.put(client.used, { id, pri, delay, ttr }, body);
    writer.line(body === undefined ? 'EXPECTED_CRLF' : `INSERTED ${id}`);
  });
  return undefined;
}

function reserve({ client }: CommandContext, timeout: number = Infinity): ReplyText {
  client.reserve(timeout);
  return undefined;
}

function peek({ writer }: CommandContext, job: ServerJob | undefined): ReplyText {
  if (!job) return 'NOT_FOUND';
  writer.job('FOUND', job);
  return undefined;
}

/** beanstalkd takes the first prefix that fits, so `stats-x` is a malformed `stats` and `quitter` quits. */
const commands: Command[] = [
  command('put ', args.putArgs, put),
  command('reserve-with-timeout ', args.reserveTimeout, reserve),
  jobCommand('reserve-job ', args.jobId, isFree, ({ data, client }, job) => {
    data.tubeOf(job).reserve(job, client);
    return undefined;
  }),
  command('reserve', args.nothing, reserve),
  jobCommand('delete ', args.jobId, isFreeOrOwn, ({ data }, job) => {
    data.delete(job);
    return 'DELETED';
  }),
  jobCommand('stats-job ', args.jobId, anyJob, ({ data }, job) => jobStats(job, data.clock.now)),
  jobCommand('release ', args.releaseArgs, isOwn, ({ data }, job, pri, delay) => {
    data.tubeOf(job).release(job, pri, delay);
    return 'RELEASED';
  }),
  jobCommand('bury ', args.buryArgs, isOwn, ({ data }, job, pri) => {
    data.tubeOf(job).bury(job, pri);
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
  command('ignore ', args.tubeName, ({ data, client }, name) => {
    const tube = data.tubes.get(name);
    if (tube && client.watched.has(tube)) {
      if (client.watched.size === 1) return 'NOT_IGNORED';
      client.ignore(tube);
    }
    return `WATCHING ${client.watched.size}`;
  }),
  jobCommand('peek ', args.jobId, anyJob, peek),
  command('peek-ready', args.nothing, (context) => peek(context, context.client.used.ready.first)),
  command('peek-delayed', args.nothing, (context) => peek(context, context.client.used.delayed.first)),
  command('peek-buried', args.nothing, (context) => peek(context, context.client.used.buried.first)),
  command('kick ', args.kickBound, ({ client }, bound) => `KICKED ${client.used.kick(bound)}`),
  jobCommand('kick-job ', args.jobId, isKickable, ({ data }, job) => {
    data.tubeOf(job).kickJob(job);
    return 'KICKED';
  }),
  command('stats-tube ', args.tubeName, ({ data }, name) => {
    const tube = data.tubes.get(name);
    return tube ? tubeStats(tube, data.clock.now) : 'NOT_FOUND';
  }),
  command('stats', args.nothing, ({ data }) => globalStats(data)),
  command('list-tubes-watched', args.nothing, ({ client }) => tubeList(client.watched)),
  command('list-tube-used', args.nothing, ({ client }) => `USING ${client.used.name}`),
  command('list-tubes', args.nothing, ({ data }) => tubeList(data.tubes.values())),
  command('pause-tube', args.pauseArgs, ({ data }, name, seconds) => {
    if (!isTubeName(name)) return 'BAD_FORMAT';
    const tube = data.tubes.get(name);
    tube?.pause(seconds);
    return tube ? 'PAUSED' : 'NOT_FOUND';
  }),
  command('quit', args.anything, (context) => {
    context.quit();
    return undefined;
  }),
];

/** Runs one command line. */
export function execute(context: CommandContext, line: string): ReplyText {
  if (line.includes('\0')) return 'BAD_FORMAT';
  const found = commands.find(({ prefix }) => line.startsWith(prefix));
  return found ? found.run(context, line.slice(found.prefix.length)) : 'UNKNOWN_COMMAND';
}
