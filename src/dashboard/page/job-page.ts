import type { JobDetailView, JobPageView, JobState } from '../views.js';
import { type Act, confirmed } from './actions.js';
import { get } from './client.js';
import { find, type Notice, setNotice, setText } from './dom.js';
import { errorText, indent } from './format.js';
import { factRows, factsOf } from './job-facts.js';
import { jobLink } from './links.js';
import { showState } from './list-rows.js';
import { poll } from './poll.js';
import type { Page, Visit } from './router.js';
import { setTitle } from './title.js';

const POLL_MS = 2000;
/** Each look fetches the whole body from its server. */
const HUGE_POLL_MS = 30_000;

const CHANGES = ['promote', 'retry', 'cancel', 'remove'] as const;
type JobChange = (typeof CHANGES)[number];

const FITTING: Record<JobState, readonly JobChange[]> = {
  ready: ['cancel'],
  delayed: ['promote', 'cancel'],
  running: ['cancel'],
  failed: ['retry', 'remove'],
};

const GONE = 'It has completed, or was cancelled or removed, or its server restarted and lost it.';

const element = find('#job-page');
const [title, badge, details] = [find('.title', element), find('.state', element), find('.job-details', element)];
const facts = factRows(find('dl', element));

function offer(changes: readonly JobChange[]): void {
  for (const change of CHANGES) {
    const button = find(`button.${change}`, element);
    if (!changes.includes(change) && document.activeElement === button) title.focus({ preventScroll: true });
    button.hidden = !changes.includes(change);
  }
}

function showJob(job: JobDetailView, now: number): void {
  setText(title, `${job.name} #${job.id}`);
  setTitle('page', title.textContent);
  showState(badge, job.state);
  badge.hidden = details.hidden = false;
  facts.show(factsOf(job, now));
  setText(
    find('.content-title', element),
    `${job.args === undefined ? 'Body' : 'Arguments'}${job.cut ? ' (too long to show in full)' : ''}`,
  );
  const args = job.typedArgs ?? job.args;
  // Text that ends inside a string cannot be laid out.
  setText(find('.content', element), args === undefined || job.cut ? (args ?? job.body ?? '') : indent(args));
  find('.failure', element).hidden = job.state !== 'failed';
  setText(
    find('.stack', element),
    job.error ? errorText(job.error) : 'Another tool buried it, with no reason on record.',
  );
  offer(FITTING[job.state]);
}

function showNotice(notice: Notice | undefined): void {
  setNotice(find('.empty', element), notice);
  offer([]);
}

function isWanted(change: JobChange, { name, id, server, state }: JobDetailView): Promise<boolean> | true {
  if (change !== 'cancel' && change !== 'remove') return true;
  const stop = state === 'running' ? 'Its worker is told to stop, which takes a few seconds. ' : '';
  const verb = change === 'cancel' ? 'Cancel' : 'Remove';
  return confirmed(verb, `${name} #${id}`, `${stop}The job is deleted from ${server} for good.`);
}

function enter({ query, signal, stats }: Visit, act: Act): void {
  const { id, server, stamp } = Object.fromEntries(query);
  /** The job as it was first seen. From then on its stamp is what the page asks for and acts on. */
  let seen: { id: number; server: string; stamp: string } | undefined;
  setText(title, `Job ${id ?? ''}${server ? `@${server}` : ''}`);
  badge.hidden = details.hidden = true;
  showNotice(['Loading…', '']);

  const again = poll(signal, POLL_MS, {
    ask: () => get<JobPageView>('job', seen ?? { id, server, stamp }, signal),
    fail: (problem) => showNotice(['The job cannot be looked up', problem]),
    show({ job }) {
      if (!job) {
        showState(badge, 'gone');
        showNotice(['This job is gone', seen ? `${GONE} Below is how it was last seen.` : GONE]);
        return Infinity;
      }
      if (!seen) history.replaceState(null, '', jobLink(job));
      const jobs = [(seen ??= { id: job.id, server: job.server, stamp: job.stamp })];
      setNotice(find('.empty', element), undefined);
      showJob(job, stats().time);
      for (const change of CHANGES) {
        const button = find(`button.${change}`, element);
        button.onclick = async () => {
          if (button.ariaDisabled === 'true' || !(await isWanted(change, job))) return;
          await act(button, change, { jobs });
          await again();
        };
      }
      return job.cut ? HUGE_POLL_MS : POLL_MS;
    },
  });
}

/** One job, with the changes that fit its state. */
export const jobPage = (act: Act): Page => ({ element, title: 'Job', enter: (visit) => enter(visit, act) });
