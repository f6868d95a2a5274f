// Every change names the very jobs that were shown, and then says what became of each.
import type { ChangeView, DependantsView, JobFacts, JobRef, JobState, PageView } from '../views.js';
import { announceChange, get, post, Refusal } from './client.js';
import { capital, count, labelOf, messageOf, plural, some } from './format.js';
import { keyOf, refOf, withoutCopies } from './links.js';
import type { Source } from './listing.js';
import { confirmed, type Question, tell } from './messages.js';
import { SETTLE_MS } from './rendering.js';

export const JOB_CHANGES = ['promote', 'retry', 'cancel', 'remove'] as const;
export type JobChange = (typeof JOB_CHANGES)[number];
export type Target = JobRef & Pick<JobFacts, 'name' | 'state' | 'lacksRecord'>;

const UNENDED: readonly JobState[] = ['ready', 'running', 'delayed', 'waiting', 'blocked', 'sent'];
const DONE = { promote: 'Promoted', retry: 'Retried', cancel: 'Cancelled', remove: 'Removed' };
const MISSED = {
  promote: 'no longer delayed',
  retry: 'no longer failed',
  cancel: 'over already',
  remove: 'no longer failed',
};
/** So many jobs fit in a request's body, however long their ids are. */
const JOBS_AT_ONCE = 40;

/** Whether it cannot be undone. */
export const isFinal = (change: JobChange): boolean => change === 'cancel' || change === 'remove';

export function fits(change: JobChange, { state, id }: Target): boolean {
  if (change === 'promote') return state === 'delayed' && id !== undefined;
  return change === 'cancel' ? UNENDED.includes(state) : state === 'failed';
}

function* batchesOf<Item>(items: readonly Item[]): Generator<Item[]> {
  for (let at = 0; at < items.length; at += JOBS_AT_ONCE) yield items.slice(at, at + JOBS_AT_ONCE);
}

/**
 * Does `work`, which tells its own result. It takes at least as long as a double click, so that a button whose meaning
 * it turns round cannot undo it by mistake.
 */
export async function changing(what: string, work: () => Promise<void>, jobs: readonly JobRef[] = []): Promise<void> {
  const settled = new Promise((resolve) => setTimeout(resolve, SETTLE_MS));
  await work().catch((error: unknown) => {
    const isKnown = error instanceof Refusal;
    tell(
      `${isKnown ? `Could not ${what}` : `The request to ${what} may or may not have arrived`}. ${messageOf(error)}`,
      'bad',
    );
  });
  announceChange(jobs.map(keyOf));
  await settled;
}

async function warningFor(jobs: readonly Target[]): Promise<string | undefined> {
  const ids = jobs.flatMap(({ outboxId }) => outboxId ?? []);
  const [dependants, chosen] = [new Set<string>(), new Set(ids)];
  let [hasMore, isUnknown] = [false, jobs.some(({ lacksRecord }) => lacksRecord)];
  for (const batch of batchesOf(ids)) {
    const found = await post<DependantsView>('dependants', { ids: batch }).catch(() => undefined);
    for (const id of found?.ids ?? []) if (!chosen.has(id)) dependants.add(id);
    [hasMore, isUnknown] = [hasMore || found?.more === true, isUnknown || !found];
    if (hasMore || !found) break;
  }
  const them = jobs.length > 1 ? 'them' : 'it';
  if (isUnknown) return `Any of an outbox's jobs that wait for ${them} are cancelled too. They cannot be listed here.`;
  if (dependants.size === 0 && !hasMore) return undefined;
  return `This also cancels the jobs that wait for ${them}: ${some([...dependants], 20)}${hasMore ? ', and more' : ''}.`;
}

async function questionFor(change: JobChange, jobs: readonly Target[], note: string): Promise<Question> {
  const [isOne, verb] = [jobs.length === 1, capital(change)];
  const what = isOne ? some(jobs.map(labelOf)) : plural(jobs.length, 'job');
  const isRunning = jobs.some(({ state }) => state === 'running');
  const lines = [
    isOne ? '' : `${some(jobs.map(labelOf))}.`,
    isRunning ? 'A worker that runs such a job is told to stop, which takes a few seconds.' : '',
    isFinal(change) ? 'This cannot be undone.' : '',
    note,
  ];
  return {
    title: `${verb} ${what}?`,
    lines: lines.filter(Boolean),
    warning: isFinal(change) ? await warningFor(jobs) : undefined,
    confirm: change === 'cancel' ? `Cancel the job${isOne ? '' : 's'}` : verb,
    decline: change === 'cancel' ? `Keep the job${isOne ? '' : 's'}` : undefined,
    isDanger: isFinal(change),
  };
}

/** Resolves to how many jobs it has changed. */
async function send(change: JobChange, jobs: readonly Target[]): Promise<number> {
  // Only a server can promote a job. The outbox goes first, since it takes its jobs off the servers too.
  const refs = jobs.map((job) => refOf(change === 'promote' ? { ...job, outboxId: undefined } : job));
  const [inOutbox, onServers] = [refs.filter(({ id }) => id === undefined), refs.filter(({ id }) => id !== undefined)];
  const reasons = new Set<string>();
  let [done, missed, unknown] = [0, 0, 0];
  for (const batch of [...batchesOf(inOutbox), ...batchesOf(onServers)]) {
    try {
      const result = await post<ChangeView>(change, { jobs: batch });
      [done, missed] = [done + result.count, missed + result.missing.length];
      const down = result.unreachable.filter((server) => batch.some((job) => job.server === server));
      for (const reason of [...down.map((server) => `${server} did not answer.`), ...(result.problems ?? [])])
        reasons.add(reason);
    } catch (error) {
      reasons.add(messageOf(error));
      unknown += batch.length;
    }
  }
  const [left, past] = [jobs.length - done - missed - unknown, DONE[change].toLowerCase()];
  const were = (many: number): string =>
    jobs.length === 1 ? 'That job was' : `${count(many)} ${many === 1 ? 'was' : 'were'}`;
  const sentences = [
    done > 0 ? `${DONE[change]} ${plural(done, 'job')}.` : '',
    missed > 0 ? `${were(missed)} ${MISSED[change]}.` : '',
    left > 0 ? `${were(left)} not ${past}.` : '',
    unknown > 0 ? `${jobs.length === 1 ? 'That job' : count(unknown)} may not have been ${past}.` : '',
    ...reasons,
  ];
  tell(sentences.filter(Boolean).join(' '), done === jobs.length ? 'good' : done + missed > 0 ? 'warn' : 'bad');
  return done;
}

/** Asks first, unless it is one job and can do no harm. Resolves to how many it has changed, or to undefined if declined. */
export async function changeJobs(
  change: JobChange,
  jobs: readonly Target[],
  note?: string,
): Promise<number | undefined> {
  const { hash } = location;
  if (isFinal(change) || jobs.length > 1 || note !== undefined) {
    let question = await questionFor(change, jobs, note ?? '');
    // More jobs may have come to wait for these while the question was open.
    for (let asked: Question | undefined; !asked || (question.warning ?? asked.warning) !== asked.warning;) {
      if (location.hash !== hash || !(await confirmed((asked = question)))) return undefined;
      question = await questionFor(change, jobs, note ?? '');
    }
  }
  let done = 0;
  await changing(change, async () => void (done = await send(change, jobs)), jobs);
  return done;
}

/** Reads these sources to their ends, and asks about the jobs that they have. No job that comes later is changed. */
export async function changeAll(change: JobChange, sources: readonly Source[]): Promise<void> {
  const [{ hash }, jobs, down] = [location, new Map<string, Target>(), new Set<string>()];
  try {
    for (const { route, query } of sources) {
      for (let after: string | undefined = ''; after !== undefined;) {
        const page: PageView = await get(route, { ...query, limit: 1000, after });
        for (const job of page.jobs) jobs.set(keyOf(job), job);
        for (const server of page.unreachable ?? []) down.add(server);
        after = page.next;
      }
    }
  } catch (error) {
    tell(`Nothing was changed, since the jobs cannot be listed. ${messageOf(error)}`, 'bad');
    return;
  }
  const whose = [...jobs.values()].some(({ outboxId }) => outboxId) ? "Apart from the outbox's, the" : 'The';
  const note =
    down.size > 0 ? `${whose} jobs of ${[...down].join(', ')} are left alone, since it does not answer.` : '';
  if (jobs.size === 0) tell(`There is no such job now. ${note}`, 'warn');
  else if (location.hash === hash) await changeJobs(change, withoutCopies([...jobs.values()]), note);
}

/** For a change that each server makes by itself. */
export function tellOfServers(done: string, { unreachable }: ChangeView, left: string): void {
  if (unreachable.length === 0) tell(`${done}.`, 'good');
  else tell(`${done}, but not on ${unreachable.join(', ')}, which did not answer. ${left}`, 'warn');
}
