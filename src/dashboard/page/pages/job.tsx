import type { VNode } from 'preact';
import { useRef, useState } from 'preact/hooks';
import type { JobDetailView, JobPageView, JobRef, StatsView } from '../../views.js';
import { JOB_CHANGES, type JobChange } from '../actions.js';
import { Card, Empty, type Notice, State } from '../controls.js';
import { count, errorText, indent, labelOf, messageOf, moment, relative } from '../format.js';
import { upServers } from '../history.js';
import { type Polled, usePoll, useStats, useTitle } from '../hooks.js';
import { Blockers, JobActions } from '../job-row.js';
import { jobLink, linkTo, type Params, type Query, refOf } from '../links.js';

const POLL_MS = 1000;
/** Each look at a job reads its whole body. */
const HUGE_POLL_MS = 10_000;

type Fact = readonly [label: string, text: string | undefined, link?: string];

function pauseAfter({ view }: Polled<JobPageView>): number {
  if (view && (!view.job || ['completed', 'cancelled', 'replaced'].includes(view.job.state))) return Infinity;
  return view?.job?.cut ? HUGE_POLL_MS : POLL_MS;
}

function factsOf(job: JobDetailView, now: number): Fact[] {
  const { outboxId, tube, key, tenant, pri, ttr } = job;
  const when = (time: number | undefined): string | undefined =>
    time === undefined ? time : `${moment(time)} (${relative(time, now).replaceAll(' ', '\u00a0')})`;
  return [
    ['Id', outboxId],
    [outboxId === undefined ? 'Id' : 'On the server', job.server && `${job.id}@${job.server}`],
    ['Tube', tube, linkTo('jobs', { tube })],
    ['Key', key, linkTo('jobs', { key })],
    ['Tenant', tenant, linkTo('jobs', { tenant })],
    ['Attempts', `${count(job.attempts)} made`],
    ['Priority', pri?.toString()],
    ['Time to run', ttr === undefined ? ttr : `${count(ttr)} s`],
    ['Error code', job.error?.code],
    ['Scheduled for', when(job.scheduledAt)],
    ['Enqueued', when(job.enqueuedAt)],
    ['Due', when(job.readyAt)],
    ['Times out', when(job.expiresAt)],
    [job.state === 'failed' ? 'Failed' : 'Ended', when(job.endedAt)],
  ];
}

/** What there is to say of its errors, if anything. */
function errorOf({ error, state, attempts, outboxId, lacksRecord }: JobDetailView): string | undefined {
  if (error) return errorText(error);
  if (state === 'failed') return 'Another tool buried it, with no reason on record.';
  if (attempts === 0 || outboxId !== undefined) return undefined;
  if (lacksRecord) return "It is in an outbox's table, which this dashboard cannot read.";
  return 'Not stored. beanstalkd has no error for a job that is being retried. An outbox would keep it.';
}

const Text = ({ name, title, text }: { name: string; title: string; text: string | undefined }): VNode | null =>
  text === undefined ? null : (
    <>
      <h3 id={`job-${name}`} class={`${name}-title`}>
        {title}
      </h3>
      <pre class={name} tabIndex={0} role="group" aria-labelledby={`job-${name}`}>
        {text}
      </pre>
    </>
  );

function Details({ job, isGone }: { job: JobDetailView; isGone: boolean }): VNode {
  // Text that ends inside a string cannot be laid out.
  const laidOut = (json: string | undefined): string | undefined =>
    json === undefined || job.cut ? json : indent(json);
  const title = `${job.args === undefined ? 'Body' : 'Arguments'}${job.cut ? ' (too long to show in full)' : ''}`;
  const passed = { error: undefined, endedAt: undefined, readyAt: undefined, expiresAt: undefined };
  const facts = factsOf(isGone ? { ...job, ...passed } : job, useStats().time).filter(
    ([label, text]) => text !== undefined && !(isGone && label === 'Attempts'),
  );
  return (
    <div class="job-details">
      <dl>
        {facts.map(([label, text, link]) => (
          <div key={label}>
            <dt>{label}</dt>
            <dd>{link ? <a href={link}>{text}</a> : text}</dd>
          </div>
        ))}
      </dl>
      <div>
        {!isGone && (
          <>
            {!!job.blockers && <h3>Waits for</h3>}
            <Blockers job={job} />
            <Text name="stack" title={job.state === 'failed' ? 'Error' : 'Last error'} text={errorOf(job)} />
            <Text
              name="result"
              title="Result"
              text={job.resultDropped ? `Not kept. ${job.resultDropped}` : laidOut(job.result)}
            />
            <Text
              name="progress"
              title="Progress"
              text={job.progress === job.result ? undefined : laidOut(job.progress)}
            />
          </>
        )}
        <Text name="content" title={title} text={laidOut(job.typedArgs ?? job.args) ?? job.body} />
      </div>
    </div>
  );
}

/** Says what is known of a job that is gone, and no more. */
function goneNotice(
  { outboxId, server, stamp }: Query,
  stats: StatsView,
  made: JobChange | undefined,
): [string, Notice] {
  if (made === 'cancel') return ['Cancelled', ['You have cancelled this job']];
  if (made === 'remove') return ['Removed', ['You have removed this job']];
  if (outboxId !== undefined)
    return [
      'Not in the table',
      ['The outbox has no such job', 'It deletes a job that has ended once its keep is over.'],
    ];
  const { uptimeSeconds = Infinity } = upServers(stats).find((each) => each.server === server) ?? {};
  const hasRestarted = stats.time / 1000 - uptimeSeconds > Number(String(stamp).split(':')[2]);
  const ways = `It may have completed, or been cancelled or deleted${hasRestarted ? ', or been lost when its server restarted' : ''}.`;
  return ['Ending not stored', ['This job has left its server', `beanstalkd does not store how a job ended. ${ways}`]];
}

/** One job, with the changes that fit its state. */
export function JobPage({ params }: { params: Params }): VNode {
  const { id, server, stamp, outboxId, created } = params;
  /** From the first sight of the job on, the page asks for that very job, and for its record once it has one. */
  const seen = useRef<{ ref: JobRef; job: JobDetailView } | undefined>(undefined);
  const query = seen.current?.ref ?? { id, server, stamp, outboxId, created };
  const { view, error } = usePoll<JobPageView>('job', query, pauseAfter);
  const [made, setMade] = useState<JobChange | undefined>(undefined);
  const stats = useStats();
  if (view?.job) {
    const known = seen.current?.ref;
    const isNew = !known || known.outboxId !== view.job.outboxId;
    if (isNew) history.replaceState(null, '', jobLink(view.job));
    seen.current = { ref: isNew ? refOf(view.job) : known, job: view.job };
  }

  const job = seen.current?.job;
  const [ending, gone] = view?.job === null ? goneNotice(query, stats, made) : [];
  const title = job ? labelOf(job) : `Job ${outboxId ?? id ?? ''}${server ? `@${server}` : ''}`;
  useTitle('page', title);
  const tools = (
    <>
      <span role="status">{ending ? <State state="gone" label={ending} /> : job && <State state={job.state} />}</span>
      {job && !gone && error === undefined && <JobActions job={job} changes={JOB_CHANGES} onChanged={setMade} />}
    </>
  );
  return (
    <Card id="job-page" title={title} tools={tools}>
      <Empty
        notice={
          error === undefined ? (gone ?? (!view && ['Loading…'])) : ['The job cannot be looked up', messageOf(error)]
        }
      />
      {job && <Details job={job} isGone={gone !== undefined} />}
    </Card>
  );
}
