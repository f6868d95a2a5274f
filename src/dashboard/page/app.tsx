import { type FunctionComponent, render, type VNode } from 'preact';
import { useLayoutEffect, useMemo, useRef, useState } from 'preact/hooks';
import type { StatsView } from '../views.js';
import { announceChange, SignInNeeded } from './client.js';
import { Banner, Card } from './controls.js';
import { clock, messageOf } from './format.js';
import { type Health, healthOf } from './health.js';
import { type Polled, Stats, usePoll, useTitle } from './hooks.js';
import { type Params, readAddress } from './links.js';
import { Messages } from './messages.js';
import { EnqueuePage } from './pages/enqueue.js';
import { EventsPage } from './pages/events.js';
import { JobPage } from './pages/job.js';
import { JobsPage } from './pages/jobs.js';
import { OutboxPage } from './pages/outbox.js';
import { OverviewPage, recent } from './pages/overview.js';
import { SchedulesPage } from './pages/schedules.js';
import { setUpRendering } from './rendering.js';
import { getToken, setToken, takeTokenFromAddress } from './token.js';

const POLL_MS = 2000;

/** Each page by its name in the address, with its link in the header. */
const PAGES = new Map<string, { Page: FunctionComponent<{ params: Params }>; link?: string }>([
  ['', { Page: OverviewPage, link: 'Overview' }],
  ['jobs', { Page: JobsPage, link: 'Jobs' }],
  ['job', { Page: JobPage }],
  ['events', { Page: EventsPage, link: 'Events' }],
  ['schedules', { Page: SchedulesPage, link: 'Schedules' }],
  ['outbox', { Page: OutboxPage, link: 'Outbox' }],
  ['enqueue', { Page: EnqueuePage, link: 'Enqueue' }],
]);

const focusTitle = (): void => document.querySelector<HTMLElement>('main .title')?.focus({ preventScroll: true });

/** The fragment of the address names the page, so a link cannot lead to a part of that. */
function skip(event: Event): void {
  event.preventDefault();
  focusTitle();
}

function MissingPage(): VNode {
  useTitle('page', 'No such page');
  return (
    <Card id="missing-page" title="There is no such page" tools={<a href="#/">Go to the overview</a>}>
      {null}
    </Card>
  );
}

function SignIn(): VNode {
  const field = useRef<HTMLInputElement>(null);
  useLayoutEffect(() => field.current?.focus(), []);
  function submit(event: Event): void {
    event.preventDefault();
    setToken(field.current?.value.trim() ?? '');
    field.current?.form?.reset();
    announceChange();
  }
  return (
    <form id="sign-in" class="card" onSubmit={submit}>
      <h2>Sign in</h2>
      <p class="muted">Enter the token that this dashboard was started with.</p>
      <label for="token">Token</label>
      <input ref={field} id="token" type="password" autocomplete="current-password" required />
      <p id="token-problem" role="alert">
        {getToken() !== undefined && 'That token is wrong.'}
      </p>
      <button class="primary">Sign in</button>
    </form>
  );
}

function healthIn({ view, error }: Polled<StatsView>): Health {
  if (error instanceof SignInNeeded) return ['warn', 'Signed out'];
  if (error === undefined) return view ? healthOf(view) : ['good', 'Connecting'];
  const age = view ? `The figures below are from ${clock(view.time)}. ` : '';
  return ['bad', 'Offline', [messageOf(error), `${age}This page keeps trying.`]];
}

function App(): VNode {
  const [{ name, params }, setAddress] = useState(readAddress);
  const polled = usePoll<StatsView>('stats', {}, ({ error }) => (error instanceof SignInNeeded ? Infinity : POLL_MS));
  const isSignedOut = polled.error instanceof SignInNeeded;
  const stats = isSignedOut ? undefined : polled.view;
  const [tone, summary, notice] = healthIn(polled);
  useTitle('trouble', tone === 'good' ? '' : summary);
  useMemo(() => stats && recent.add(stats), [stats]);

  useLayoutEffect(() => {
    addEventListener('hashchange', () => {
      if (takeTokenFromAddress()) announceChange();
      setAddress(readAddress());
    });
  }, []);
  // A page that has put the focus somewhere itself knows better.
  useLayoutEffect(() => {
    if (!stats || document.activeElement?.closest('main')) return;
    scrollTo(0, 0);
    focusTitle();
  }, [name === 'job' ? params : name]);

  const isOffered = (page: string): boolean =>
    page === 'outbox' ? !!stats?.outbox : page !== 'enqueue' || !stats?.readOnly;
  const Page = PAGES.get(name)?.Page ?? MissingPage;
  return (
    <Stats.Provider value={stats}>
      {stats && (
        <a class="skip" href={location.hash || '#/'} onClick={skip}>
          Skip to the content
        </a>
      )}
      <header class="top">
        <h1>
          <img src="icon.svg" alt="" width="26" height="26" />
          signalstalk
        </h1>
        {stats && (
          <nav aria-label="Pages">
            {[...PAGES].map(([page, { link }]) =>
              link && isOffered(page)
                ? [
                    <a href={`#/${page}`} aria-current={page === name ? 'page' : undefined}>
                      {link}
                    </a>,
                  ]
                : null,
            )}
          </nav>
        )}
        {stats?.readOnly && <span class="badge">Read-only</span>}
        <span id="updated" class="muted">
          {stats && `Updated ${clock(stats.time)}`}
        </span>
        <span id="health" class={`badge dot ${tone}`} role="status">
          {summary}
        </span>
      </header>
      {notice && <Banner id="banner" tone={tone} notice={notice} />}
      {isSignedOut && <SignIn />}
      {stats && (
        <main class={polled.error === undefined ? undefined : 'stale'}>
          <Page key={name === 'job' ? params : name} params={params} />
        </main>
      )}
      <Messages />
    </Stats.Provider>
  );
}

takeTokenFromAddress();
setUpRendering();
render(<App />, document.querySelector('#app') as HTMLElement);
