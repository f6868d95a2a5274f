import type { JobView } from '../views.js';
import { type Act, confirmed } from './actions.js';
import { find, fromTemplate, Rows, setText } from './dom.js';
import { ago, count, errorText, indent, moment, plural } from './format.js';
import { jobLink } from './links.js';

function fillDetail(row: HTMLElement, job: JobView): void {
  find('.facts a', row).setAttribute('href', jobLink(job));
  setText(find('.facts a', row), `Job ${job.id}@${job.server}`);
  const facts = [`tube ${job.tube}`, `failed ${moment(job.failedAt)}`];
  setText(find('.facts span', row), [...facts, ...(job.error.code ? [`code ${job.error.code}`] : [])].join(' · '));
  setText(find('.content-title', row), job.args === undefined ? 'Body' : 'Arguments');
  setText(find('.content', row), job.args === undefined ? (job.body ?? '') : indent(job.typedArgs ?? job.args));
  setText(find('.stack', row), errorText(job.error));
}

/** Acts on a row, and passes the focus on if that takes the row away. */
async function keepingFocus(row: HTMLElement, action: () => Promise<void>): Promise<void> {
  const neighbour = row.nextElementSibling ?? row.previousElementSibling;
  await action();
  if (row.isConnected || document.activeElement !== document.body) return;
  const heir = neighbour?.isConnected ? find('summary, button', neighbour) : find('#failed-title');
  heir.focus({ preventScroll: true });
}

/** The jobs that have a reason. `now` gives the server's time, so that a browser's wrong clock does not age them. */
export function jobRows(list: HTMLElement, act: Act, now: () => number): Rows<JobView> {
  function create(job: JobView): HTMLElement {
    const row = fromTemplate('job-row');
    const selected = { jobs: [`${job.id}@${job.server}`] };
    const what = `${job.name} #${job.id}`;
    setText(find('.name', row), job.name);
    setText(find('.reason', row), `${job.error.name}: ${job.error.message}`);
    find('details', row).addEventListener('toggle', () => fillDetail(row, job), { once: true });

    const [retry, remove] = [find('.retry', row), find('.remove', row)];
    retry.ariaLabel = `Retry ${what}`;
    remove.ariaLabel = `Remove ${what}`;
    retry.onclick = () => keepingFocus(row, () => act(retry, 'retry', selected));
    remove.onclick = async () => {
      if (!(await confirmed('Remove', what, `The job is deleted from ${job.server} for good.`))) return;
      if (row.isConnected) await keepingFocus(row, () => act(remove, 'remove', selected));
    };
    return row;
  }
  return new Rows(list, {
    keyOf: ({ id, server, failedAt }) => `${id}@${server} ${failedAt}`,
    create,
    update(row, { id, attempts, failedAt }) {
      setText(find('.about', row), `#${id} · ${plural(attempts, 'attempt')} · ${ago(now() - failedAt)}`);
    },
  });
}

/** A tube's buried jobs that have no reason on record, among all of its `failed` ones. */
export interface Unexplained {
  readonly tube: string;
  readonly jobs: number;
  readonly failed: number;
}

/** Such jobs have no known ids, so they are retried with the rest of their tube, and the button says so. */
export function unexplainedRows(list: HTMLElement, act: Act): Rows<Unexplained> {
  return new Rows(list, {
    keyOf: ({ tube }) => tube,
    create({ tube }) {
      const row = fromTemplate('unexplained-row');
      const button = find('button', row);
      setText(find('.name', row), tube);
      button.onclick = () => keepingFocus(row, () => act(button, 'retry', { tube }));
      return row;
    },
    update(row, { tube, jobs, failed }) {
      setText(find('.muted', row), `${plural(jobs, 'job')} buried by another tool, with no reason on record`);
      const label = jobs === failed ? `Retry ${count(jobs)}` : `Retry all ${count(failed)}`;
      setText(find('button', row), label);
      find('button', row).ariaLabel = `${label} of ${tube}`;
    },
  });
}
