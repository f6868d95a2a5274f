import type { VNode } from 'preact';
import type { ChangeView, TubeView } from '../../views.js';
import { changing, tellOfServers } from '../actions.js';
import { post } from '../client.js';
import { Action, Card, Empty, type Notice } from '../controls.js';
import { plural } from '../format.js';
import { upServers } from '../history.js';
import { useStats, useTitle } from '../hooks.js';
import { linkTo } from '../links.js';
import { confirmed } from '../messages.js';
import { NO_ANSWER, TubeTable } from './tubes.js';

type Subscription = NonNullable<TubeView['subscription']>;

const NONE: Notice = ['No group has subscribed', 'An event appears here once a worker of some group handles it.'];

async function unsubscribe({ ready, running, delayed, failed, subscription }: TubeView): Promise<void> {
  const { event, group, workers } = subscription as Subscription;
  const jobs = plural(ready + running + delayed + failed, 'job');
  const isConfirmed = await confirmed({
    title: `Unsubscribe ${group} from ${event}?`,
    lines: [`The group gets no more of these events. Its ${jobs}, and any that come meanwhile, are deleted for good.`],
    warning: workers > 0 ? `It has ${plural(workers, 'worker')}. One that starts again subscribes again.` : undefined,
    confirm: 'Unsubscribe',
    isDanger: true,
  });
  if (!isConfirmed) return;
  await changing(`unsubscribe ${group}`, async () => {
    const result = await post<ChangeView>('unsubscribe', { event, group });
    const done = `Unsubscribed ${group} and deleted ${plural(result.count, 'job')}`;
    tellOfServers(done, result, 'That server will bring the group back, so do it again then.');
  });
}

function nameOf({ name, subscription }: TubeView): VNode {
  const { group, workers } = subscription as Subscription;
  return (
    <>
      <a class="name" href={linkTo('jobs', { tube: name })}>
        {group}
      </a>{' '}
      <span class={workers > 0 ? 'badge' : 'badge warn'}>{workers > 0 ? plural(workers, 'worker') : 'No workers'}</span>
    </>
  );
}

const actionOf = (tube: TubeView): VNode => (
  <Action
    isDanger
    label={`Unsubscribe ${tube.subscription?.group} from ${tube.subscription?.event}`}
    onPress={() => unsubscribe(tube)}
  >
    Unsubscribe
  </Action>
);

/** Each event, with the groups that have subscribed to it. */
export function EventsPage(): VNode {
  useTitle('page', 'Events');
  const stats = useStats();
  const events = [...new Set(stats.tubes.flatMap(({ subscription }) => subscription?.event ?? []))].sort();
  return (
    <Card id="events-page" title="Events">
      {events.map((event) => (
        <section key={event} aria-label={event}>
          <h3>{event}</h3>
          <TubeTable
            tubes={stats.tubes.filter(({ subscription }) => subscription?.event === event)}
            heading="Group"
            {...{ nameOf, actionOf }}
          />
        </section>
      ))}
      <Empty notice={events.length === 0 && (upServers(stats).length > 0 ? NONE : ['Events are unknown', NO_ANSWER])} />
    </Card>
  );
}
