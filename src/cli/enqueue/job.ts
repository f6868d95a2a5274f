import type { Put } from '../../beanstalk/connection.js';
import { invalid, show } from '../../common/checks.js';
import { MAX_UINT32 } from '../../common/limits.js';
import { type JobOptions, richCodec } from '../../jobs/index.js';
import {
  checkNameAsTube,
  checkTiming,
  delayUntil,
  type EncodedJob,
  encodeJob,
  messageOf,
  readJson,
  timingOf,
} from '../../jobs/internal/index.js';
import { codecNamed } from '../codecs.js';
import type { CommonOptions } from '../options.js';
import { cutOff } from './lines.js';
import { parseTime } from './time.js';

/** What applies to a job that does not say otherwise. */
export type Defaults = Pick<JobOptions, 'pri' | 'delay' | 'ttr' | 'tube' | 'at'> & Pick<CommonOptions, 'codec'>;

/** What a server is sent. If it has `at`, its delay is worked out as it is sent. */
export type TimedPut = Put & Pick<EncodedJob, 'at'>;

const KEYS = ['name', 'args', 'pri', 'delay', 'at', 'ttr', 'tube', 'attempts', 'backoff'] as const;
const FORMS = 'Write each job on a line of its own, as ["name", {args}] or {"name": "name", "args": {args}}.';
const CONVERT = `Write each job on a line of its own with no comma after it, as "jq -c '.[]'" does for a list of jobs.`;

/** Where a line comes from, which helps to say what is wrong with it. Only the last can lack a line end. */
interface Origin {
  readonly file: string;
  readonly hasLineEnd: boolean;
}

type Fields = Partial<Record<(typeof KEYS)[number], unknown>>;

/** Reads a time that a job can be delayed until. */
export function readAt(field: string, text: unknown): Date {
  const at = parseTime(field, text);
  if (delayUntil(at.getTime()) > MAX_UINT32) throw invalid(field, 'less than 136 years from now', text);
  return at;
}

/** Checks and encodes a job. An option that is null counts as left out, as exports from tables write it. */
export function toPut(fields: Fields, defaults: Defaults): EncodedJob {
  const [delay, at] = [fields.delay ?? undefined, fields.at ?? undefined];
  const defaultAt = delay === undefined ? defaults.at : undefined;
  const codec = codecNamed(defaults.codec) ?? richCodec;
  const options = {
    tube: fields.tube ?? defaults.tube ?? codec.defaults?.tube,
    pri: fields.pri ?? undefined,
    ttr: fields.ttr ?? undefined,
    delay,
    at: at === undefined ? defaultAt : readAt('at', at),
    attempts: fields.attempts ?? undefined,
    backoff: fields.backoff ?? undefined,
  };
  checkNameAsTube(fields.name, options.tube, 'give the job a tube with --tube');
  return encodeJob(
    codec,
    fields.name as string,
    fields.args,
    options as JobOptions,
    checkTiming(defaults, timingOf(codec)),
  );
}

/** Whether JSON's reader got to the end of `line` without finding a fault, and needed more. */
function endsEarly(line: string, problem: string): boolean {
  const position = Number(/at position (\d+)/.exec(problem)?.[1]);
  return /^[[{]/.test(line) && (position >= line.length || problem.includes('end of JSON input'));
}

function parse(line: string, { file, hasLineEnd }: Origin): unknown {
  const isTable = !/^[[{]/.test(line) && (/\.[ct]sv$/i.test(file) || /^[^[{]*[,;\t]/.test(line));
  if (isTable) throw new SyntaxError(`It looks like CSV, but the file must be JSON Lines. ${FORMS}`);
  try {
    return readJson(line);
  } catch (cause) {
    const problem = messageOf(cause);
    const fail = (message: string): SyntaxError => new SyntaxError(message, { cause });
    const isPart = /^\[?\s*[[{]$|,$/.test(line);
    if (endsEarly(line, problem) && !hasLineEnd) throw fail(cutOff('JSON'));
    if (isPart) throw fail(`It is part of a JSON document. ${CONVERT}`);
    if (endsEarly(line, problem)) throw fail(`It is not JSON: it is cut off before the job ends. ${FORMS}`);
    throw fail(`It is not JSON: ${problem}. ${FORMS}`);
  }
}

/** Reads a line of a file as a job. What it throws has the cause and the fix. */
export function readJob(line: string, origin: Origin): Fields {
  const job = parse(line, origin);
  if (typeof job !== 'object' || job === null) throw new SyntaxError(`${show(job)} is not a job. ${FORMS}`);
  if (Array.isArray(job)) {
    const [name, args, ...more] = job as unknown[];
    if (typeof name === 'object' && name !== null) throw new SyntaxError(`It is a list of jobs. ${CONVERT}`);
    if (typeof name !== 'string') throw new SyntaxError(`It does not start with a job's name. ${FORMS}`);
    if (more.length === 0) return { name, args };
    throw new SyntaxError('It has more than a name and arguments. To set options, write {"name", "args", "pri", ...}.');
  }
  const unknown = Object.keys(job).find((key) => !(KEYS as readonly string[]).includes(key));
  if (unknown === undefined) return job;
  throw new SyntaxError(
    `It has the unknown key ${show(unknown)}. Use ${KEYS.join(', ')}, with the job's data in args.`,
  );
}
