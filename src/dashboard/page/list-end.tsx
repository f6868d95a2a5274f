import type { VNode } from 'preact';
import { Empty, type Notice } from './controls.js';
import { clock, count, plural } from './format.js';
import type { Listing } from './listing.js';

interface ListEndProps<Item> {
  readonly listing: Listing<Item>;
  readonly shown: number;
  /** As in "failed job". */
  readonly noun: string;
  /** For a list that has ended with no item. */
  readonly none: Notice;
  readonly onMore?: () => unknown;
}

function noticeFor<Item>({ listing, shown, noun, none }: ListEndProps<Item>, down: string): Notice | undefined {
  const problem = listing.parts.find((part) => part.problem !== undefined)?.problem;
  if (problem !== undefined) return [`${shown > 0 ? 'Some' : 'The'} ${noun}s cannot be listed`, problem];
  if (shown > 0 || listing.isLoading) return undefined;
  if (down) return ['None found on the servers that answer', `Those of ${down} are unknown.`];
  return listing.hasMore ? ['None found so far', 'The search has not reached the end.'] : none;
}

/** What follows a list's rows: why there are none, how far it has come, and the button that goes on or stops. */
export function ListEnd<Item>(props: ListEndProps<Item>): VNode {
  const { listing, shown, noun } = props;
  const { parts, isLoading, isShort } = listing;
  const down = parts.flatMap(({ last }) => last?.unreachable ?? []).join(', ');
  const { total, progress } = (parts.length === 1 ? parts[0]?.last : undefined) ?? {};
  const of = listing.sources[0]?.query.search ? 'found among' : 'of';
  const status = [
    isLoading && 'Searching…',
    // Jobs come and go between pages, so more may be shown than there are by now.
    total === undefined
      ? `${plural(shown, noun)} shown`
      : `${count(shown)} ${of} ${plural(Math.max(shown, total), noun)}`,
    isShort && progress !== undefined && `${Math.floor(progress * 100)}% searched`,
    down && `no answer from ${down}`,
  ];
  const hasFailed = parts.some(({ problem }) => problem !== undefined);
  function press({ detail }: MouseEvent): void {
    // The second half of a double click would undo the first.
    if (detail > 1) return;
    if (!isLoading) props.onMore?.();
    if (isLoading) listing.stop();
    else void listing.load();
  }
  return (
    <div class="paging">
      <Empty notice={noticeFor(props, down)} />
      {(shown > 0 || listing.hasMore) && (
        <footer>
          <p class="muted heir" tabIndex={-1}>
            <span role="status">{status.filter(Boolean).join(' · ')}</span>
            {!isLoading && ` · as of ${clock(listing.asOf)}`}
          </p>
          {isLoading && <progress aria-label="Progress of the search" value={progress} />}
          {listing.hasMore && (
            <button onClick={press}>
              {isLoading ? 'Stop' : hasFailed ? 'Try again' : isShort ? 'Keep searching' : 'Show more'}
            </button>
          )}
        </footer>
      )}
    </div>
  );
}
