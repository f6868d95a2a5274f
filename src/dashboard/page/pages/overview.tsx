import type { VNode } from 'preact';
import { useEffect, useMemo } from 'preact/hooks';
import { SERVER_STATES, type ServerView } from '../../views.js';
import { changeAll } from '../actions.js';
import { Chart } from '../chart.js';
import { Action, Card, type Tone } from '../controls.js';
import { capital, count, duration, plural, UNKNOWN } from '../format.js';
import { History, totalOf, upServers } from '../history.js';
import { useStats, useTitle } from '../hooks.js';
import { JobList, jobListing } from '../job-list.js';
import { linkTo, type Params } from '../links.js';
import { TubeFilter, Tubes } from './tubes.js';

/** The failures are read again when their counts change, and otherwise this seldom. The outbox's have no count. */
const REFRESH_MS = { servers: 60_000, outbox: 5000 };

export const recent = new History();

function Totals(): VNode {
  const stats = useStats();
  const isKnown = upServers(stats).length > 0;
  return (
    <dl id="totals" class="totals">
      {SERVER_STATES.map((state) => {
        const total = totalOf(stats, state);
        return (
          <div class={`card ${state} ${state === 'failed' && total > 0 ? 'some' : ''}`}>
            <dt>{capital(state) + (stats.outbox && ['delayed', 'failed'].includes(state) ? ' on the servers' : '')}</dt>
            <dd>
              <a
                class="covering"
                href={linkTo('jobs', { state, in: stats.outbox && 'servers' })}
                aria-label={`Show ${isKnown ? plural(total, `${state} job`) : `${state} jobs`}`}
              >
                {isKnown ? count(total) : UNKNOWN}
              </a>
            </dd>
          </div>
        );
      })}
    </dl>
  );
}

function statusOf(server: ServerView): [Tone, status: string, detail: string] {
  if (!server.up) return ['bad', 'Down', server.error.replace(`${server.server}: `, '')];
  const version = server.version.replace(/^\d/, 'v$&');
  const detail = `${plural(server.connections, 'connection')} · up ${duration(server.uptimeSeconds)} · ${version}`;
  return server.draining ? ['warn', 'Draining', detail] : ['good', 'Up', detail];
}

const Servers = (): VNode => (
  <Card id="servers" title="Servers">
    <ul>
      {useStats().servers.map((server) => {
        const [tone, status, detail] = statusOf(server);
        return (
          <li key={server.server}>
            <span class="name mono">{server.server}</span> <span class={`badge dot ${tone}`}>{status}</span>
            <p class="muted">{detail}</p>
          </li>
        );
      })}
    </ul>
  </Card>
);

function Failures({ tube }: { tube: string }): VNode {
  const stats = useStats();
  const failing = stats.tubes.filter(({ failed }) => failed > 0);
  const query = { tube, state: 'failed' };
  const inOutbox = stats.outbox ? [{ route: 'outbox/jobs', query }] : [];
  const listing = useMemo(() => {
    const refreshMs = REFRESH_MS[stats.outbox ? 'outbox' : 'servers'];
    const sources = [{ route: 'failed', query: { tube } }, ...inOutbox];
    return jobListing(sources, { size: 25, refreshMs, timeOf: ({ endedAt = 0 }) => endedAt });
  }, [tube]);
  // A job that is retried and fails again leaves the counts as they were, and one that was lost in a restart may too.
  const restarts = upServers(stats).map(({ uptimeSeconds }) => Math.round((stats.time / 1000 - uptimeSeconds) / 60));
  const counts = JSON.stringify([failing.map(({ name, failed }) => [name, failed]), restarts]);
  useEffect(() => listing.refresh(), [counts]);

  const total = failing.reduce((sum, { name, failed }) => sum + (name === (tube || name) ? failed : 0), 0);
  const { last, items = [] } = listing.parts[0] ?? {};
  const unexplained = last && last.next === undefined ? (last.total ?? 0) - items.length : 0;
  const all = [{ route: 'jobs', query }, ...inOutbox];
  const tools = (
    <div class="tools">
      <TubeFilter
        label="Tube of the failed jobs"
        tubes={failing}
        value={tube}
        onChange={(chosen) => (location.hash = linkTo('', { tube: chosen }))}
      />
      {total + listing.items.length > 0 && (
        <>
          <Action onPress={() => changeAll('retry', all)}>Retry all</Action>
          <Action isDanger onPress={() => changeAll('remove', all)}>
            Remove all
          </Action>
        </>
      )}
    </div>
  );
  const none = unexplained > 0 ? 'No failed jobs with a reason' : `No failed jobs${tube && ` in ${tube}`}`;
  return (
    <Card id="failed" title={['Failed jobs ', total > 0 && <small>{count(total)}</small>]} tools={tools}>
      <JobList
        key={listing}
        listing={listing}
        noun="failed job"
        none={[none, 'A job that runs out of attempts appears here.']}
      />
      {unexplained > 0 && (
        <p class="unexplained">
          Another tool has buried {plural(unexplained, 'job')}, with no reason on record.{' '}
          <a href={linkTo('jobs', query)}>List all failed jobs</a>
        </p>
      )}
    </Card>
  );
}

export function OverviewPage({ params }: { params: Params }): VNode {
  useTitle('page', '');
  const { points } = recent;
  return (
    <>
      <h2 class="title heir unseen" tabIndex={-1}>
        Overview
      </h2>
      <Totals />
      <div class="charts">
        <Chart id="throughput" title="Throughput" unit="jobs per second" lines={['added', 'done']} points={points} />
        <Chart id="backlog" title="Backlog" unit="jobs waiting" lines={['ready', 'delayed']} points={points} />
      </div>
      <div class="pool">
        <Tubes />
        <Servers />
      </div>
      <Failures tube={params.tube ?? ''} />
    </>
  );
}
