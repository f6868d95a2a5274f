import type { BlockedJobView, BlockedView, OutboxView } from '../views.js';
import { get } from './client.js';
import { find, fromTemplate, Rows, setNotice, setText, setTone } from './dom.js';
import { count, duration, plural, UNKNOWN } from './format.js';
import { PagedList } from './paged-list.js';
import { poll } from './poll.js';
import type { Page, Visit } from './router.js';

/** Slower than the pool's counts, since these are queries on the application's database. */
const POLL_MS = 5000;
const COUNTS = ['waiting', 'delayed', 'blocked', 'sent'] as const;
/** A job that waits for one of these does not go on by itself. */
const STUCK = ['failed', 'cancelled', 'replaced', 'unknown'];

const element = find('#outbox-page');
const [relay, blocked] = [find('.relay', element), find('#blocked')];

function blockerRow({ id, reason, status }: BlockedJobView['waitsFor'][number]): HTMLElement {
  const row = fromTemplate('blocker');
  setText(find('.muted', row), { after: 'After', key: 'Same key as', tenant: 'Same tenant as' }[reason]);
  setText(find('.mono', row), id);
  setText(find('.badge', row), status === 'unknown' ? 'not enqueued' : status);
  find('.badge', row).classList.toggle('bad', STUCK.includes(status));
  return row;
}

const list = new PagedList(
  blocked,
  new Rows<BlockedJobView>(find('ul', blocked), {
    keyOf: ({ id }) => id,
    create({ id, name, key, preview, waitsFor, blockers }) {
      const row = fromTemplate('blocked-row');
      setText(find('.name', row), name || '(no name)');
      setText(find('.about', row), key === undefined ? id : `${id} · key ${key}`);
      setText(find('.preview', row), preview ?? 'Its arguments cannot be read.');
      find('ul', row).append(...waitsFor.map(blockerRow));
      setText(find('.rest', row), blockers > waitsFor.length ? `and ${count(blockers - waitsFor.length)} more` : '');
      return row;
    },
    update: () => undefined,
  }),
);

function listBlocked(): void {
  list.start({
    ask: (paging, signal) => get<BlockedView>('blocked', paging, signal),
    summary: (shown) => `${plural(shown, 'job')} shown`,
    none: ['No blocked jobs', 'A job that waits for others appears here, with what it waits for.'],
  });
}

function showBacklog(backlog: OutboxView | undefined): void {
  for (const name of COUNTS) setText(find(`.${name} dd`, element), backlog ? count(backlog[name]) : UNKNOWN);
  const wait = backlog?.waiting ? `longest wait ${duration(backlog.waitSeconds)}` : '';
  setText(find('.title small', element), wait);
  relay.hidden = !backlog;
  setTone(relay, backlog?.relaying ? 'good' : 'bad');
  setText(relay, backlog?.relaying ? 'Relay at work' : 'No relay at work');
}

function enter({ signal }: Visit): void {
  showBacklog(undefined);
  setNotice(find('.banner', element), undefined);
  blocked.hidden = true;
  signal.addEventListener('abort', () => list.stop());
  poll(signal, POLL_MS, {
    ask: () => get<OutboxView>('outbox', {}, signal),
    fail(problem) {
      showBacklog(undefined);
      setNotice(find('.banner', element), ['The backlog is unknown.', problem]);
    },
    show(backlog): undefined {
      showBacklog(backlog);
      setNotice(find('.banner', element), undefined);
      // Only now, so that a database that hangs is sent no second query.
      if (blocked.hidden) listBlocked();
      blocked.hidden = false;
    },
  });
}

find('.reload', blocked).onclick = listBlocked;

/** An outbox's backlog, and its blocked jobs with what each waits for. */
export const outboxPage: Page = { element, title: 'Outbox', enter };
