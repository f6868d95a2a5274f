import { randomUUID } from 'node:crypto';
import { invalid } from '../../../common/checks.js';
import type { Codec } from '../../types.js';
import { readHeaders } from '../headers.js';
import { decoded, fieldsOf, readFields, writeBody, writeStrictArgs } from './json-body.js';
import { checkNotInternal, readCommand, writeCommand } from './laravel-command.js';
import { readRetries, writeRetries } from './laravel-retries.js';

/** The string job that runs every class job. */
const CLASS_JOB = 'Illuminate\\Queue\\CallQueuedHandler@call';

function checkStringJob(job: string): string {
  if (!/^[^@]+@[^@]+$/.test(job)) throw invalid('name', 'a PHP class, or "Class@method"', job);
  checkNotInternal(job);
  return job;
}

/**
 * The format of Laravel's queue. A class job's name is its class, and its arguments are its properties. The name
 * `Class@method` makes a string job, whose arguments are its data. That is read as `Class` if the method is `fire` or
 * `handle`. A `tube` is the name of Laravel's queue.
 */
export const laravelCodec: Codec = {
  defaults: { tube: 'default', pri: 1024, ttr: 60, attempts: 1, reports: false },

  encode(name, args, headers) {
    const own = readHeaders(headers);
    const target = own?.variant === undefined ? name : `${name}@${own.variant}`;
    const isStringJob = target.includes('@');
    const fields = {
      // Laravel's table of failed jobs takes each uuid only once.
      uuid: `"${randomUUID()}"`,
      displayName: JSON.stringify(name.split('@')[0]),
      job: JSON.stringify(isStringJob ? checkStringJob(target) : CLASS_JOB),
      ...writeRetries(own),
      data: isStringJob ? writeStrictArgs(args) : JSON.stringify(writeCommand(name, args)),
    };
    return writeBody(fields, headers);
  },

  decode(body) {
    const payload = readFields(body);
    const { job, data = {} } = payload;
    if (typeof job !== 'string') throw new SyntaxError('it is not of the form {"job", "data"}, as Laravel writes it');
    const retries = readRetries(payload);
    if (job === CLASS_JOB) return decoded(readCommand(fieldsOf(data)), payload, retries);
    const [className = '', method = 'fire'] = job.split('@');
    // Any other method stays in the name, since a class may have several that do different things.
    if (method !== 'fire' && method !== 'handle') return decoded({ name: job, args: data }, payload, retries);
    return decoded({ name: className, args: data }, payload, { ...retries, variant: method });
  },
};
