import type { SchedulesView, ScheduleView, StampedJob } from '../views.js';
import { tell, whileBusy } from './actions.js';
import { get, post } from './client.js';
import { find, fromTemplate, type Notice, Rows, setNotice, setText } from './dom.js';
import { messageOf, moment, relative } from './format.js';
import { jobLink, linkTo } from './links.js';
import { poll } from './poll.js';
import type { Page, Visit } from './router.js';

const POLL_MS = 2000;
const NONE: Notice = ['No schedules', 'A schedule appears once a worker that declares it has started.'];

const element = find('#schedules-page');
let now = 0;
let refresh: (() => Promise<void>) | undefined;

async function runNow(id: string, row: HTMLElement): Promise<void> {
  try {
    const job = await post<StampedJob>('trigger', { id });
    find('.made', row).setAttribute('href', jobLink(job));
    setText(find('.made', row), `Job ${job.id}`);
    find('.made', row).hidden = false;
    tell(`Enqueued a job of ${id}.`, false);
  } catch (error) {
    tell(`Could not run ${id}. ${messageOf(error)}`, true);
  }
  await refresh?.();
}

function showTime(cell: HTMLElement, time: number | undefined, otherwise: string): void {
  setText(find('b', cell), time === undefined ? otherwise : relative(time, now));
  setText(find('.about', cell), time === undefined ? '' : moment(time));
}

const rows = new Rows<ScheduleView>(find('ul', element), {
  keyOf: ({ id, server }) => `${server} ${id}`,
  create({ id }) {
    const row = fromTemplate('schedule-row');
    const button = find('button', row);
    setText(find('.name', row), id);
    button.ariaLabel = `Run now: ${id}`;
    // The first half of a double click may have had its answer already.
    button.onclick = ({ detail }) => detail > 1 || whileBusy(button, () => runNow(id, row));
    return row;
  },
  update(row, { name, tube, cron, timeZone, workers, next, last }) {
    find('.badge', row).hidden = workers > 0;
    setText(find('.tube', row), name === tube ? name : `${name} in ${tube}`);
    find('.tube', row).setAttribute('href', linkTo('jobs', { tube }));
    setText(find('.cron', row), cron);
    setText(find('.zone', row), timeZone);
    showTime(find('.next', row), next, 'not planned');
    showTime(find('.last', row), last, 'never');
  },
});

function show(schedules: readonly ScheduleView[], notice: Notice | undefined): void {
  rows.show(schedules);
  setNotice(find('.empty', element), notice);
}

function enter({ signal, stats }: Visit): void {
  show([], ['Loading…', '']);
  refresh = poll(signal, POLL_MS, {
    ask: () => get<SchedulesView>('schedules', {}, signal),
    fail: (problem) => show([], ['Schedules cannot be listed', problem]),
    show({ schedules, unreachable }): undefined {
      now = stats().time;
      const partial: Notice = ['Schedules may be missing', `Those of ${unreachable.join(', ')} are unknown.`];
      show(schedules, unreachable.length > 0 ? partial : schedules.length > 0 ? undefined : NONE);
    },
  });
}

/** The schedules, each with its next and last time. */
export const schedulesPage: Page = { element, title: 'Schedules', enter };
