import { invalid } from '../../common/checks.js';
import type { Codec } from '../model/index.js';
import { isCount, withSource } from '../protocol/index.js';
import { checkNothingLost, type NamedArgs, noteTypes, sourceOf } from './copied-args.js';
import { decoded, fieldsOf, readFields, writeBody, writeStrictArgs } from './json-body.js';
import { isRecord } from './php-values.js';

/** The Backburner job that runs every job of Rails' Active Job. */
const ACTIVE_JOB = 'ActiveJob::QueueAdapters::BackburnerAdapter::JobWrapper';

/** The first argument of such a job, which describes the application's own. */
function activeJobIn(body: Buffer): NamedArgs & { wrapperArgs: unknown; executions: unknown } {
  const { args: wrapperArgs } = readFields(body);
  const { job_class: name, arguments: args, executions } = fieldsOf(Array.isArray(wrapperArgs) && wrapperArgs[0]);
  if (typeof name === 'string' && Array.isArray(args)) {
    noteTypes('activeJob', name, { wrapper: ACTIVE_JOB });
    return { name, args: withSource(args, 'activeJob', body), wrapperArgs, executions };
  }
  throw new SyntaxError('its Active Job is not of the form {"job_class", "arguments"}');
}

function checkList(args: unknown): unknown[] {
  if (Array.isArray(args)) return args;
  // That is what a job with no arguments is given.
  if (isRecord(args) && Object.keys(args).length === 0) return [];
  throw invalid('args', 'an array of the arguments of perform, as in [42, { force: true }]', args);
}

/**
 * The format of Ruby's Backburner, `{"class","args"}`. A job's name is its class, and its arguments are the array that
 * `perform` gets. A job of Active Job is read by its own class and arguments. The queue `mail` has the
 * `tube` `backburner.worker.queue.mail`.
 *
 * Active Job's earlier executions count towards `attempts`. To enqueue such a job, use the name
 * `ActiveJob::QueueAdapters::BackburnerAdapter::JobWrapper`, and the arguments `[{ job_class, job_id, queue_name,
 * arguments }]`. Ruby reads no JSON that is nested more than 100 deep.
 */
export const backburnerCodec: Codec = {
  defaults: { tube: 'backburner.worker.queue.backburner-jobs', reports: false, prefetch: false },

  encode(name, args, headers) {
    const source = sourceOf(args, 'activeJob', activeJobIn);
    const isActiveJob = source !== undefined && (name === source.name || name === ACTIVE_JOB);
    const [className, list] = isActiveJob ? [ACTIVE_JOB, source.wrapperArgs] : [name, checkList(args)];
    if (!isActiveJob) checkNothingLost('activeJob', name, args);
    return writeBody({ class: JSON.stringify(className), args: writeStrictArgs(list) }, headers);
  },

  decode(body) {
    const fields = readFields(body);
    const { class: name, args } = fields;
    if (typeof name !== 'string' || isRecord(args))
      throw new SyntaxError('it is not of the form {"class", "args": []}');
    // Ruby spreads nil into no arguments, and a single value into one.
    if (name !== ACTIVE_JOB)
      return decoded({ name, args: Array.isArray(args) ? args : [args ?? []].flat() }, fields, {});
    const job = activeJobIn(Buffer.from(body));
    const { executions } = job;
    return decoded(job, fields, { priorAttempts: isCount(executions) && executions > 0 ? executions : undefined });
  },
};
