import type { JobDetailView } from '../views.js';
import { find, fromTemplate, Rows, setText } from './dom.js';
import { count, moment, relative } from './format.js';
import { linkTo } from './links.js';

type Fact = readonly [label: string, text: string, link?: string];

/** What there is to say of a job. `now` is the server's time. */
export function factsOf(job: JobDetailView, now: number): Fact[] {
  const times = [
    ['Scheduled for', job.scheduledAt],
    ['Enqueued', job.enqueuedAt],
    ['Ready', job.readyAt],
    ['Times out', job.expiresAt],
    ['Failed', job.failedAt],
  ] as const;
  return [
    ['Id', `${job.id}@${job.server}`],
    ['Tube', job.tube, linkTo('jobs', { tube: job.tube })],
    ['Attempt', count(job.attempt)],
    ['Priority', String(job.pri)],
    ['Time to run', `${count(job.ttr)} s`],
    ...(job.error?.code ? [['Error code', job.error.code] as const] : []),
    ...times.flatMap(([label, time]): Fact[] =>
      time === undefined ? [] : [[label, `${moment(time)} (${relative(time, now).replaceAll(' ', '\u00a0')})`]],
    ),
  ];
}

export const factRows = (list: HTMLElement): Rows<Fact> =>
  new Rows(list, {
    keyOf: ([label]) => label,
    create: () => fromTemplate('fact'),
    update(row, [label, text, link]) {
      setText(find('dt', row), label);
      setText(find('a', row), text);
      if (link) find('a', row).setAttribute('href', link);
    },
  });
