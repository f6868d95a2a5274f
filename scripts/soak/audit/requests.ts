import { isDeepStrictEqual } from 'node:util';
import { JobFailedError, NoAnswerError, UnreachableError } from 'signalstalk/jobs';
import type { Cluster } from '../cluster.js';
import type { Args } from '../plan.js';
import type { Request } from '../requests.js';
import { Tally } from '../tally.js';
import { copyOf } from '../worker/ledger.js';
import type { Faults } from './faults.js';
import type { Ledger } from './ledger.js';

function rightValues({ n, word = '', values, failures }: Args) {
  if (failures === 3) return [];
  return values ? Array.from({ length: values }, (_value, index) => `${n} ${word} ${index}`) : [`${n} ${word}`];
}

/** Which of the errors in docs/jobs/requests.md this is. Undefined unless its documented cause really happened. */
function explain({ args, values, end }: Request, ledger: Ledger, { addresses }: Cluster) {
  const { error, serverDied } = end ?? {};
  if (error instanceof UnreachableError) return serverDied ? 'its server stayed down' : undefined;
  if (!(error instanceof JobFailedError || error instanceof NoAnswerError)) return undefined;
  const runs = ledger.runsOf(args.n);
  if (error instanceof JobFailedError && error.cause) {
    if (error.cause.code === 'JOB_STALLED') return 'buried for stalls';
    const planned = args.failures === 3 && error.message === `The planned failure of ${args.n}.`;
    return planned ? "its handler's error" : undefined;
  }
  if (error.message.includes('interrupted')) {
    const cutOff = runs.length > 1 || runs.some(({ outcome }) => outcome !== 'completed');
    return values.length > 0 && cutOff ? 'its stream was cut off' : undefined;
  }
  if (!error.message.includes('without an answer')) return undefined;
  const [, id, server = ''] = /(\d+)@([\d.]+:\d+)/.exec(error.message) ?? [];
  return ledger.torn.has(copyOf({ id: Number(id), server }, addresses)) ? 'torn in the binlog' : undefined;
}

/** Each request must have ended, with its own values in order, and either all of them or an error with a cause. */
export function auditRequests(ledger: Ledger, requests: Iterable<Request>, cluster: Cluster, faults: Faults) {
  const endings = new Tally();
  for (const request of requests) {
    const { args, values, end } = request;
    const right = rightValues(args);
    const complete = end && !end.error;
    if (!isDeepStrictEqual(values, complete ? right : right.slice(0, values.length)) || (complete && !right.length)) {
      faults.add('Requests with a wrong answer', `${args.n} got ${JSON.stringify(values)}`);
    } else if (!end) {
      faults.add('Requests that never ended', args.n);
    } else if (complete) {
      endings.add(args.values ? 'answered with a stream' : 'answered with a value');
    } else {
      const cause = explain(request, ledger, cluster);
      if (cause) endings.add(`failed: ${cause}`);
      else faults.add('Requests that failed with no cause', `${args.n} with ${String(end.error)}`);
    }
  }
  return endings;
}
