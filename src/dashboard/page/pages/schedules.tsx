import type { VNode } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import type { ScheduleView, StampedJob } from '../../views.js';
import { changing } from '../actions.js';
import { post } from '../client.js';
import { Action, Card, type Notice } from '../controls.js';
import { moment, relative } from '../format.js';
import { useStats, useTitle } from '../hooks.js';
import { jobLink, linkTo } from '../links.js';
import { ListEnd } from '../list-end.js';
import { Listing, useListing } from '../listing.js';
import { tell } from '../messages.js';

const NONE: Notice = ['No schedules', 'A schedule appears once a worker declares it, or the outbox has it.'];

/** A declared schedule and one in the outbox may have the same id. */
const keyOf = ({ id, workers }: ScheduleView): string => `${workers === undefined} ${id}`;

function Time({ label, time, otherwise }: { label: string; time: number | undefined; otherwise: string }): VNode {
  const now = useStats().time;
  return (
    <div class={label.toLowerCase()}>
      <p>
        {label} <b>{time === undefined ? otherwise : relative(time, now)}</b>
      </p>
      <span class="about muted">{time !== undefined && moment(time)}</span>
    </div>
  );
}

function Schedule({ id, name, tube, cron, timeZone, workers, next, last }: ScheduleView): VNode {
  const [made, setMade] = useState<StampedJob | undefined>(undefined);
  const run = (): Promise<void> =>
    changing(`run ${id}`, async () => {
      setMade(await post<StampedJob>('trigger', { id }));
      tell(`Enqueued a job of ${id}.`, 'good');
    });
  return (
    <li>
      <div>
        <p>
          <span class="name">{id}</span> {workers === 0 && <span class="badge warn">No workers</span>}
          {workers === undefined && <span class="badge">In the outbox</span>}
        </p>
        <a class="tube about muted" href={linkTo('jobs', tube === undefined ? { name } : { tube })}>
          {name === (tube ?? name) ? name : `${name} in ${tube}`}
        </a>
      </div>
      <div>
        <span class="cron mono">{cron}</span> <span class="zone about muted">{timeZone}</span>
      </div>
      <Time label="Next" time={next} otherwise="not planned" />
      <Time label="Last" time={last} otherwise="never" />
      <div class="tools">
        {made && <a href={jobLink(made)}>Job {made.id}</a>}
        {workers !== undefined && (
          <Action label={`Run now: ${id}`} onPress={run}>
            Run now
          </Action>
        )}
      </div>
    </li>
  );
}

/** The schedules that workers declare, and then those of the outbox. */
export function SchedulesPage(): VNode {
  useTitle('page', 'Schedules');
  const routes = ['schedules', ...(useStats().outbox ? ['outbox/schedules'] : [])];
  const listing = useMemo(
    () =>
      new Listing(
        routes.map((route) => ({ route, query: {} })),
        { keyOf },
      ),
    [],
  );
  useListing(listing);
  const { items } = listing;
  return (
    <Card id="schedules-page" title="Schedules">
      <ul class="rows">
        {items.map((schedule) => (
          <Schedule key={keyOf(schedule)} {...schedule} />
        ))}
      </ul>
      <ListEnd listing={listing} shown={items.length} noun="schedule" none={NONE} />
    </Card>
  );
}
