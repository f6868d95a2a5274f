import type { VNode } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import type { JobRowView } from '../views.js';
import { changeJobs, fits, isFinal, JOB_CHANGES } from './actions.js';
import { changes } from './client.js';
import { Action, type Notice } from './controls.js';
import { capital, count } from './format.js';
import { useStats } from './hooks.js';
import { JobRow } from './job-row.js';
import { copyKeyOf, keyOf, withoutCopies } from './links.js';
import { ListEnd } from './list-end.js';
import { Listing, type ListingOptions, type Source, useListing } from './listing.js';

/** A finger does not hover, so a touch holds the list for this long. */
const TOUCH_MS = 3000;

interface Shown {
  readonly job: JobRowView;
  readonly hasLeft: boolean;
  /** Its id is listed for a later process of its server. That may be this job, or a stranger. */
  readonly hasRestarted?: boolean;
  /** It is out of its order, so the rows after it say nothing of it. */
  readonly isKept?: boolean | undefined;
}

export const jobListing = (
  sources: readonly Source[],
  options?: Partial<ListingOptions<JobRowView>>,
): Listing<JobRowView> =>
  new Listing(sources, { keyOf, sift: withoutCopies, timeOf: ({ enqueuedAt = 0 }) => enqueuedAt, ...options });

/** Whether the operator is pointing at the list, reading it with the keyboard, selecting in it or being asked. */
function isInUse(list: Element | null): boolean {
  const selection = getSelection();
  const isSelected = selection?.isCollapsed === false && list?.contains(selection.anchorNode);
  const isPointedAt = matchMedia('(hover: hover)').matches && list?.matches(':hover');
  return [isSelected, isPointedAt, list?.querySelector(':focus-visible'), document.querySelector('dialog[open]')].some(
    Boolean,
  );
}

const placeOf = (job: JobRowView): string => (job.outboxId === undefined ? `${job.id}@${job.server}` : keyOf(job));

/**
 * Brings each row up to date where it stands, and adds new ones only at the end. A row that is missing from a list with
 * more to it may only have been pushed out, unless a later one is there or this page has changed it.
 */
function inPlace(shown: readonly Shown[], listing: Listing<JobRowView>, changed: ReadonlySet<string>): Shown[] {
  const { items, hasMore } = listing;
  const fresh = new Map(items.flatMap((job) => [keyOf(job), ...copyKeyOf(job)].map((key) => [key, job])));
  const places = new Set(items.map(placeOf));
  const lastKept = shown.findLastIndex(({ job }) => fresh.has(keyOf(job)));
  const rows = shown.map(({ job, hasLeft, isKept }, index): Shown => {
    const now = fresh.get(keyOf(job));
    const hasRestarted = !now && places.has(placeOf(job));
    const isGone = hasLeft || hasRestarted || !hasMore || (index < lastKept && !isKept) || changed.has(keyOf(job));
    return { job: now ?? job, hasLeft: !now && isGone, hasRestarted, isKept };
  });
  const known = new Set(rows.map(({ job }) => placeOf(job)));
  const inOrder = new Set(rows.flatMap(({ job, isKept }) => (isKept ? [] : keyOf(job))));
  const later = items
    .slice(items.findLastIndex((job) => inOrder.has(keyOf(job))) + 1)
    .filter((job) => !known.has(placeOf(job)));
  return lastKept < 0 && shown.length > 0 ? rows : [...rows, ...later.map((job) => ({ job, hasLeft: false }))];
}

const Chosen = ({ jobs, onClear }: { jobs: readonly JobRowView[]; onClear: () => void }): VNode => (
  <div class="chosen" role="group" aria-label="Chosen jobs">
    <strong role="status">{count(jobs.length)} chosen</strong>
    {JOB_CHANGES.map((change) => {
      const fitting = jobs.filter((job) => fits(change, job));
      const press = async (): Promise<unknown> => (await changeJobs(change, fitting)) === undefined || onClear();
      return (
        fitting.length > 0 && (
          <Action key={`${change} ${fitting.length}`} isDanger={isFinal(change)} onPress={press}>
            {`${capital(change)} ${count(fitting.length)}`}
          </Action>
        )
      );
    })}
    <button onClick={onClear}>Clear</button>
  </div>
);

/** A listing may outlast its page, as for whoever opens one of its jobs and comes back. */
const choices = new WeakMap<object, ReadonlySet<string>>();

interface JobListProps {
  readonly listing: Listing<JobRowView>;
  readonly noun: string;
  readonly none: Notice;
}

/** Jobs to open, choose and change. No row moves while the list is in use. Give it a `key` for each listing. */
export function JobList({ listing, noun, none }: JobListProps): VNode {
  useListing(listing);
  const { readOnly } = useStats();
  const [chosen, setChosen] = useState<ReadonlySet<string>>(choices.get(listing) ?? new Set());
  choices.set(listing, chosen);
  const list = useRef<HTMLUListElement>(null);
  const memory = useRef({ shown: [] as Shown[], changed: new Set<string>(), touchedAt: -Infinity }).current;
  useEffect(() => {
    const note = (event: Event): void =>
      (event as CustomEvent<string[]>).detail.forEach((key) => memory.changed.add(key));
    changes.addEventListener('change', note);
    return () => changes.removeEventListener('change', note);
  }, []);

  const { items } = listing;
  const isHeld = chosen.size > 0 || isInUse(list.current) || performance.now() - memory.touchedAt < TOUCH_MS;
  const shown: Shown[] = isHeld
    ? inPlace(memory.shown, listing, memory.changed)
    : items.map((job) => ({ job, hasLeft: false }));
  memory.shown = shown;
  const jobs = shown.flatMap(({ job, hasLeft }) => (hasLeft ? [] : job));
  const keys = new Set(jobs.map(keyOf));
  const isBehind = jobs.length < shown.length || items.some((job) => !keys.has(keyOf(job)));
  const choose = (some: readonly string[], isChosen: boolean): void =>
    setChosen((before) => new Set(isChosen ? [...before, ...some] : [...before].filter((key) => !some.includes(key))));
  const listed = new Set(items.map(keyOf));
  /** Chosen jobs that newer ones have pushed out stay, at the end. */
  function catchUp(): void {
    const kept = jobs.filter((job) => chosen.has(keyOf(job)));
    const rows = [...items, ...kept.filter((job) => !listed.has(keyOf(job)))];
    memory.shown = rows.map((job) => ({ job, hasLeft: false, isKept: !listed.has(keyOf(job)) }));
    setChosen(new Set(kept.map(keyOf)));
  }
  // If all rows have been pushed out, the next page is not what follows them.
  const onMore = (): unknown => jobs.some((job) => listed.has(keyOf(job))) || catchUp();

  return (
    <div class="listed">
      {shown.length > 0 && (
        <div class="list-head">
          {!readOnly && (
            <label class="all">
              <input
                type="checkbox"
                checked={keys.size > 0 && [...keys].every((key) => chosen.has(key))}
                onChange={({ currentTarget }) => choose([...keys], currentTarget.checked)}
              />
              Choose all shown
            </label>
          )}
          {isBehind && <button onClick={catchUp}>Update the list</button>}
        </div>
      )}
      <ul ref={list} class="rows jobs" onTouchStart={() => (memory.touchedAt = performance.now())}>
        {shown.map(({ job, hasLeft, hasRestarted }) => (
          <JobRow
            key={keyOf(job)}
            {...{ job, hasLeft, hasRestarted, isChosen: !hasLeft && chosen.has(keyOf(job)) }}
            onChoose={readOnly ? undefined : (isChosen) => choose([keyOf(job)], isChosen)}
          />
        ))}
      </ul>
      {chosen.size > 0 && (
        <Chosen jobs={jobs.filter((job) => chosen.has(keyOf(job)))} onClear={() => setChosen(new Set())} />
      )}
      <ListEnd {...{ listing, noun, none, onMore }} shown={jobs.length} />
    </div>
  );
}
