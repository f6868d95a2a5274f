import type { VNode } from 'preact';
import { useMemo } from 'preact/hooks';
import type { OutboxView } from '../../views.js';
import { Banner, Card, type Notice } from '../controls.js';
import { capital, count, duration, messageOf, plural, UNKNOWN } from '../format.js';
import { usePoll, useTitle } from '../hooks.js';
import { JobList, jobListing } from '../job-list.js';
import { linkTo } from '../links.js';

/** Slower than the pool's counts, since these are queries on the application's database. */
const POLL_MS = 5000;
const COUNTS = [
  ['waiting', 'for the relay'],
  ['delayed', 'until their time'],
  ['blocked', 'by other jobs'],
  ['sent', 'to beanstalkd'],
] as const;
const NONE: Notice = ['No blocked jobs', 'A job that waits for others appears here, with what it waits for.'];

const linkFor = (state: string): string => linkTo('jobs', { state, in: 'outbox' });

/** An outbox's backlog, and its blocked jobs with what each waits for. */
export function OutboxPage(): VNode {
  useTitle('page', 'Outbox');
  const { view, error } = usePoll<OutboxView>('outbox', {}, () => POLL_MS);
  const backlog = error === undefined ? view : undefined;
  const listing = useMemo(
    () => jobListing([{ route: 'outbox/jobs', query: { state: 'blocked' } }], { refreshMs: POLL_MS }),
    [],
  );
  return (
    <div id="outbox-page" class="page">
      <header>
        <h2 class="title heir" tabIndex={-1}>
          Outbox <small>{!!backlog?.waiting && `longest wait ${duration(backlog.waitSeconds)}`}</small>
        </h2>
        <a href={linkFor('completed')}>Completed jobs</a> <a href={linkFor('failed')}>Failed jobs</a>
        {backlog && (
          <span class={`relay badge dot ${backlog.relaying ? 'good' : 'bad'}`}>
            {backlog.relaying ? 'Relay at work' : 'No relay at work'}
          </span>
        )}
      </header>
      {error !== undefined && <Banner tone="bad" notice={['The backlog is unknown.', messageOf(error)]} />}
      <dl class="totals">
        {COUNTS.map(([state, about]) => (
          <div class={`card ${state}`}>
            <dt>{capital(state)}</dt>
            <dd>
              <a
                class="covering"
                href={linkFor(state)}
                aria-label={`Show ${backlog ? plural(backlog[state], `${state} job`) : `${state} jobs`}`}
              >
                {backlog ? count(backlog[state]) : UNKNOWN}
              </a>
            </dd>
            <dd>{about}</dd>
          </div>
        ))}
      </dl>
      {view && (
        <Card id="blocked" title="Blocked jobs">
          <JobList listing={listing} noun="blocked job" none={NONE} />
        </Card>
      )}
    </div>
  );
}
