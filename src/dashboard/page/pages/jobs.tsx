import type { VNode } from 'preact';
import { useLayoutEffect, useMemo, useRef } from 'preact/hooks';
import { type JobRowView, OUTBOX_STATES, type PageView, SERVER_STATES } from '../../views.js';
import { changeAll } from '../actions.js';
import { Action, Card, type Notice } from '../controls.js';
import { capital, messageOf } from '../format.js';
import { usePoll, useStats, useTitle } from '../hooks.js';
import { JobList, jobListing } from '../job-list.js';
import { JobRow } from '../job-row.js';
import { keyOf, linkTo, type Params } from '../links.js';
import type { Listing, Source } from '../listing.js';
import { TubeFilter } from './tubes.js';

/** The filters that only the outbox's jobs have, with their labels. */
const TEXTS = { name: 'Name', key: 'Key', tenant: 'Tenant' };
const TIMES = { since: 'Enqueued since', until: 'Enqueued before' };
const OF_OUTBOX = Object.keys({ ...TEXTS, ...TIMES });
const SERVER_ID = /^#?(\d{1,15}(?:@\S+:\d+|@unix:\/.+)?)$/i;
const LOOKUP_MS = 5000;

/** A search may have taken long, so it is kept for whoever comes back from one of its jobs. */
let kept:
  { readonly link: string; readonly listing: Listing<JobRowView>; opened?: string | null | undefined } | undefined;

const needsOutbox = (params: Params): boolean =>
  OUTBOX_STATES.some((each) => each === params.state) || OF_OUTBOX.some((each) => params[each]);

function sourcesOf(params: Params, hasOutbox: boolean): Source[] {
  const { tube, state = '', search, in: place, name, key, tenant, since, until } = params;
  const query = { tube, state, search };
  const onServers = { route: 'jobs', query };
  const inOutbox = { route: 'outbox/jobs', query: { ...query, name, key, tenant, since, until } };
  if (place === 'outbox' || needsOutbox(params)) return [inOutbox];
  // A job that is ready or running is on a server, wherever else it is.
  return !hasOutbox || place === 'servers' || ['ready', 'running'].includes(state)
    ? [onServers]
    : [onServers, inOutbox];
}

/** An address has a time in UTC, so that it means the same to whoever gets the link. A field has the local time. */
function localTime(iso = ''): string {
  const time = new Date(iso);
  return Number.isNaN(time.getTime())
    ? ''
    : new Date(+time - time.getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
}

function Filters({ params, onSame }: { params: Params; onSame: () => void }): VNode {
  const { tubes, outbox } = useStats();
  const form = useRef<HTMLFormElement>(null);
  const isNarrowed = OF_OUTBOX.some((name) => params[name]);
  // The fields are the operator's until the address changes.
  useLayoutEffect(() => {
    for (const field of form.current?.querySelectorAll('input') ?? [])
      field.value = field.name in TIMES ? localTime(params[field.name]) : (params[field.name] ?? '');
    if (isNarrowed) form.current?.querySelector('details')?.toggleAttribute('open', true);
  }, [params]);

  function submit(event?: Event): void {
    event?.preventDefault();
    const fields = Array.from(new FormData(form.current ?? undefined), ([name, value]) => {
      const text = (value as string).trim();
      return [name, name in TIMES && text ? new Date(text).toISOString() : text] as const;
    });
    const link = linkTo('jobs', Object.fromEntries(fields));
    if (link === location.hash) onSame();
    else location.hash = link;
  }
  const about = outbox ? 'Text in a job or its error, or an id' : 'Text in a job, or its id';
  return (
    <form ref={form} class="filters" role="search" onSubmit={submit}>
      <TubeFilter id="list-tube" label="Tube" tubes={tubes} value={params.tube ?? ''} onChange={() => submit()} />
      <select id="list-state" name="state" aria-label="State" value={params.state ?? ''} onChange={submit}>
        <option value="">All states</option>
        {[...SERVER_STATES, ...(outbox ? OUTBOX_STATES : [])].map((state) => (
          <option value={state}>{capital(state)}</option>
        ))}
      </select>
      {outbox && (
        <select
          name="in"
          aria-label="Place"
          value={needsOutbox(params) ? 'outbox' : (params.in ?? '')}
          disabled={needsOutbox(params)}
          onChange={submit}
        >
          <option value="">Anywhere</option>
          <option value="servers">On the servers</option>
          <option value="outbox">In the outbox</option>
        </select>
      )}
      <input id="list-search" name="search" type="search" aria-label={about} placeholder={about} />
      <button>Search</button>
      {outbox && (
        <details>
          <summary>More filters, which list only the outbox's jobs</summary>
          <div class="more">
            {Object.entries({ ...TEXTS, ...TIMES }).map(([name, label]) => (
              <label class="field">
                {label}
                {name in TIMES ? <input name={name} type="datetime-local" /> : <input name={name} />}
              </label>
            ))}
          </div>
        </details>
      )}
    </form>
  );
}

/** A search reads through the jobs, so one that may be an id is also looked up as one, whatever the filters. */
function Named({ id, isSurelyId }: { id: string; isSurelyId: boolean }): VNode | null {
  const { view, error } = usePoll<PageView>('lookup', { id }, () => LOOKUP_MS);
  if (!view?.jobs.length && !(isSurelyId && (view ?? error))) return null;
  return (
    <section id="named" aria-labelledby="named-title">
      <header>
        <h3 id="named-title">With the id {id}</h3>
        {!view?.jobs.length && (
          <p class="about muted">{view ? 'None. A server keeps no job that has ended.' : messageOf(error)}</p>
        )}
      </header>
      <ul class="rows jobs">
        {view?.jobs.map((job) => (
          <JobRow key={keyOf(job)} job={job} />
        ))}
      </ul>
      <header>
        <h3>With that text in them</h3>
      </header>
    </section>
  );
}

/** The jobs of the servers and of the outbox. The address holds every filter. */
export function JobsPage({ params }: { params: Params }): VNode {
  useTitle('page', 'Jobs');
  const { outbox = false } = useStats();
  const { tube, state = '', search = '' } = params;
  const current = useMemo(() => {
    const link = linkTo('jobs', params);
    return (kept =
      kept?.link === link && kept.opened ? kept : { link, listing: jobListing(sourcesOf(params, outbox)) });
  }, [params]);
  const { listing } = current;
  useLayoutEffect(() => {
    const links = document.querySelectorAll<HTMLElement>('#listed a');
    [...links].find((link) => link.getAttribute('href') === current.opened)?.focus();
    current.opened = undefined;
  }, [current]);

  const noun = `${state} job`.trim();
  const hasRecords = listing.sources.some(({ route }) => route !== 'jobs');
  const none: Notice = [
    `No ${noun}s${tube ? ` in ${tube}` : ''}${search && ` contain "${search}"`}`,
    hasRecords ? 'The outbox has a job that has ended only for its keep.' : 'A server keeps no job that has completed.',
  ];
  const serverId = SERVER_ID.exec(search)?.[1];
  const tools = state === 'failed' && (
    <div class="tools">
      <Action onPress={() => changeAll('retry', listing.sources)}>Retry all</Action>
      <Action isDanger onPress={() => changeAll('remove', listing.sources)}>
        Remove all
      </Action>
    </div>
  );
  return (
    <Card id="list-page" title="Jobs" tools={tools}>
      <Filters params={params} onSame={() => listing.restart()} />
      {(serverId ?? (outbox && search)) && (
        <Named key={search} id={serverId ?? search} isSurelyId={serverId !== undefined} />
      )}
      <div
        id="listed"
        onClick={({ target }) => (current.opened = (target as Element).closest('a')?.getAttribute('href'))}
      >
        <JobList key={listing} {...{ listing, noun, none }} />
      </div>
    </Card>
  );
}
