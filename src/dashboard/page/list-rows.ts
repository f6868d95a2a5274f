import type { JobRowView, JobState } from '../views.js';
import { find, fromTemplate, Rows, setText } from './dom.js';
import { capital, relative } from './format.js';
import { jobLink } from './links.js';

export function showState(badge: HTMLElement, state: JobState | 'gone'): void {
  badge.className = `state badge dot ${state}`;
  setText(badge, capital(state));
}

function timeOf({ enqueuedAt, readyAt, failedAt }: JobRowView, now: number): string {
  if (failedAt !== undefined) return `failed ${relative(failedAt, now)}`;
  return readyAt === undefined ? `enqueued ${relative(enqueuedAt, now)}` : `ready ${relative(readyAt, now)}`;
}

/** Rows that each lead to a job's page. `now` gives the server's time. */
export function listRows(list: HTMLElement, now: () => number): Rows<JobRowView> {
  return new Rows<JobRowView>(list, {
    keyOf: jobLink,
    create: () => fromTemplate('list-row'),
    update(row, job) {
      find('a', row).setAttribute('href', jobLink(job));
      setText(find('a', row), job.name || '(no name)');
      const tube = job.tube === job.name ? '' : ` · tube ${job.tube}`;
      setText(find('.about', row), `${job.id}@${job.server}${tube}`);
      setText(find('.preview', row), job.preview);
      setText(find('.reason', row), job.reason ?? '');
      showState(find('.state', row), job.state);
      setText(find('.when', row), `${job.attempt > 1 ? `attempt ${job.attempt} · ` : ''}${timeOf(job, now())}`);
    },
  });
}
