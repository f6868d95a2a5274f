import type { ComponentChildren, VNode } from 'preact';
import type { JobFacts, JobRowView } from '../views.js';
import { changeJobs, fits, isFinal, type JobChange, type Target } from './actions.js';
import { Action, State } from './controls.js';
import { capital, count, labelOf, plural, relative } from './format.js';
import { useStats } from './hooks.js';
import { jobLink } from './links.js';

const REASONS = { after: 'After', key: 'Same key as', tenant: 'Same tenant as' };
/** A job that waits for one of these does not go on by itself. */
const STUCK = ['failed', 'cancelled', 'replaced', 'unknown'];

interface JobActionsProps {
  readonly job: Target;
  readonly changes?: readonly JobChange[];
  readonly onChanged?: (change: JobChange) => void;
}

/** The buttons for those of the changes that fit a job. */
export const JobActions = ({ job, changes = ['retry', 'remove'], onChanged }: JobActionsProps): VNode => (
  <span class="tools">
    {changes
      .filter((change) => fits(change, job))
      .map((change) => (
        <Action
          key={change}
          label={`${capital(change)} ${labelOf(job)}`}
          isDanger={isFinal(change)}
          onPress={async () => (await changeJobs(change, [job])) && onChanged?.(change)}
        >
          {capital(change)}
        </Action>
      ))}
  </span>
);

/** What holds a job back. One that has failed can be retried or removed here. */
export const Blockers = ({ job: { waitsFor = [], blockers = 0 } }: { job: JobFacts }): VNode | null =>
  blockers === 0 ? null : (
    <ul class="blockers" aria-label="Waits for">
      {waitsFor.map(({ id, reason, status, created }) => (
        <li key={`${reason} ${id}`}>
          <span class="muted">{REASONS[reason]}</span>{' '}
          <a class="mono" href={status === 'unknown' ? undefined : jobLink({ outboxId: id, created })}>
            {id}
          </a>{' '}
          <span class={`badge ${STUCK.includes(status) ? 'bad' : ''}`}>
            {status === 'unknown' ? 'not enqueued' : status}
          </span>
          {status === 'failed' && <JobActions job={{ outboxId: id, created, name: '', state: status }} />}
        </li>
      ))}
      {blockers > waitsFor.length && <li class="rest muted">and {count(blockers - waitsFor.length)} more</li>}
    </ul>
  );

function marked(text: string, found: string | undefined): ComponentChildren {
  const at = found ? text.indexOf(found) : -1;
  return !found || at < 0 ? text : [text.slice(0, at), <mark>{found}</mark>, text.slice(at + found.length)];
}

function timeOf({ state, enqueuedAt, readyAt, endedAt }: JobRowView, now: number): string {
  if (endedAt !== undefined) return `${state} ${relative(endedAt, now)}`;
  if (readyAt !== undefined) return `due ${relative(readyAt, now)}`;
  return enqueuedAt === undefined ? '' : `enqueued ${relative(enqueuedAt, now)}`;
}

interface JobRowProps {
  readonly job: JobRowView;
  /** It has left the list, and keeps its place only so that the others do. */
  readonly hasLeft?: boolean;
  readonly hasRestarted?: boolean | undefined;
  /** It has a checkbox if this is given. */
  readonly onChoose?: ((isChosen: boolean) => void) | undefined;
  readonly isChosen?: boolean;
}

export function JobRow({ job, hasLeft = false, hasRestarted, onChoose, isChosen }: JobRowProps): VNode {
  const { name, preview, reason, progress, result, match, attempts, state } = job;
  const [before, found, after] = match ?? [];
  const about = (job.outboxId ?? `${job.id}@${job.server}`) + (job.tube === name ? '' : ` · tube ${job.tube}`);
  const isMatchShown = [name, about, preview, reason, result].some((text) => text?.includes(found ?? ''));
  const when = [attempts > 0 && plural(attempts, 'attempt'), timeOf(job, useStats().time)].filter(Boolean);
  const whyLeft = hasRestarted ? 'Its server has restarted' : 'No longer listed';
  return (
    <li class={hasLeft ? 'left' : undefined}>
      {onChoose && (
        <label class="choice steady">
          <input
            type="checkbox"
            aria-label={`Choose ${labelOf(job)}`}
            checked={isChosen}
            disabled={hasLeft}
            onChange={({ currentTarget }) => onChoose(currentTarget.checked)}
          />
        </label>
      )}
      {isChosen && (
        <button class="to-chosen" onClick={() => document.querySelector<HTMLElement>('.chosen button')?.focus()}>
          Go to the buttons for the chosen jobs
        </button>
      )}
      <div class="what">
        <a class="name covering heir" href={jobLink(job)}>
          {marked(name || '(no name)', found)}
        </a>{' '}
        <span class="about muted">{marked(about, found)}</span>
      </div>
      <div class="texts">
        <span class="preview mono">{marked(preview, found)}</span>{' '}
        {!isMatchShown && <span class="match mono">{[before, <mark>{found}</mark>, after]}</span>}
        {reason !== undefined && <span class="reason">{marked(reason, found)}</span>}
        {reason === undefined && state === 'failed' && <span class="about muted">No reason on record</span>}
        {progress !== undefined && <span class="outcome mono">Progress: {progress}</span>}
        {result !== undefined && <span class="outcome mono">Result: {marked(result, found)}</span>}
        <Blockers job={job} />
      </div>
      <div class="standing">
        {hasLeft ? <State state="gone" label={whyLeft} /> : <State state={state} />}{' '}
        <span class="when about muted">{when.join(' · ')}</span>
      </div>
      {state === 'failed' && (hasLeft ? <span class="tools" /> : <JobActions job={job} />)}
    </li>
  );
}
