import { checkInteger, show } from '../../beanstalk/checks.js';
import type { Put } from '../../beanstalk/connection.js';
import { tubeOf } from '../../jobs/client-options.js';
import { messageOf } from '../../jobs/errors.js';
import { stalkerCodec } from '../../jobs/format/codecs.js';
import { readJson } from '../../jobs/format/json.js';
import type { JobOptions } from '../../jobs/index.js';

/** What applies to a job that does not say otherwise. */
export type Defaults = Pick<Put, 'pri' | 'delay' | 'ttr'> & Pick<JobOptions, 'tube'>;

const KEYS = ['name', 'args', 'pri', 'delay', 'ttr', 'tube'] as const;
const FORMS = 'Write each job on a line of its own, as ["name", {args}] or {"name": "name", "args": {args}}.';
const CONVERT = `Write each job on a line of its own with no comma after it, as "jq -c '.[]'" does for a list of jobs.`;

type Fields = Partial<Record<(typeof KEYS)[number], unknown>>;

/** Checks and encodes a job. An option that is null counts as left out, as exports from tables write it. */
export function toPut({ name, args = {}, pri, delay, ttr, tube }: Fields, defaults: Defaults): Put {
  return {
    tube: tubeOf(name, tube ?? defaults.tube),
    pri: checkInteger('pri', pri ?? defaults.pri),
    delay: checkInteger('delay', delay ?? defaults.delay),
    ttr: checkInteger('ttr', ttr ?? defaults.ttr),
    body: stalkerCodec.encode(name as string, args),
  };
}

function parse(line: string): unknown {
  try {
    return readJson(line);
  } catch (cause) {
    if (/^\[?\s*[[{]$|,$/.test(line)) throw new SyntaxError(`It is part of a JSON document. ${CONVERT}`, { cause });
    throw new SyntaxError(`It is not JSON: ${messageOf(cause)}. ${FORMS}`, { cause });
  }
}

/** Reads a line of a file as a job. What it throws has the cause and the fix. */
export function readJob(line: string): Fields {
  const job = parse(line);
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
