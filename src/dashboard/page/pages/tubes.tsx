import type { VNode } from 'preact';
import { type ChangeView, type LimitsView, SERVER_STATES, type StatsView, type TubeView } from '../../views.js';
import { changing, tellOfServers } from '../actions.js';
import { post } from '../client.js';
import { Action, Card, Empty, type Notice } from '../controls.js';
import { capital, count, duration, plural, UNKNOWN } from '../format.js';
import { unwatchedOn } from '../health.js';
import { upServers } from '../history.js';
import { useStats } from '../hooks.js';
import { linkTo } from '../links.js';

/** A pause with no end is stored as a very long one. */
const ENDLESS_SECONDS = 365 * 86_400;

const NO_TUBES: Notice = ['No tubes yet', 'A tube appears once a job is enqueued or a worker watches it.'];
export const NO_ANSWER = 'They appear when a server answers.';

const copiesOf = (name: string, stats: StatsView): TubeView[] =>
  upServers(stats).flatMap(({ tubes }) => tubes.filter((tube) => tube.name === name));

function warningOf({ name, pausedSeconds, running, watchers }: TubeView, stats: StatsView): string {
  const unwatched = unwatchedOn(stats, name).join(', ');
  if (pausedSeconds === 0) return unwatched && (running + watchers > 0 ? `No workers on ${unwatched}` : 'No workers');
  const copies = copiesOf(name, stats);
  const paused = copies.filter((tube) => tube.pausedSeconds > 0).length;
  if (paused < copies.length) return `Paused on ${paused} of ${copies.length}`;
  return pausedSeconds > ENDLESS_SECONDS ? 'Paused' : `Paused for ${duration(pausedSeconds)}`;
}

function describe({ concurrency, rateLimit }: LimitsView): string {
  const rate = rateLimit && `${count(rateLimit.max)} in ${count(rateLimit.perMs / 1000)} s`;
  return [concurrency && `${count(concurrency)} at once`, rate].filter(Boolean).join(', ');
}

function pause(tube: string, isPaused: boolean): Promise<void> {
  const [verb, done] = isPaused ? ['resume', 'Resumed'] : ['pause', 'Paused'];
  return changing(`${verb} ${tube}`, async () => {
    tellOfServers(`${done} ${tube}`, await post<ChangeView>(verb, { tube }), 'Do it again when that is back.');
  });
}

interface TubeTableProps {
  readonly tubes: readonly TubeView[];
  readonly heading: string;
  readonly nameOf: (tube: TubeView) => VNode;
  readonly actionOf: (tube: TubeView) => VNode;
}

/** A row for each tube, whose counts are links. */
export function TubeTable({ tubes, heading, nameOf, actionOf }: TubeTableProps): VNode {
  const { outbox, readOnly } = useStats();
  return (
    <table>
      <thead>
        <tr>
          {[heading, ...SERVER_STATES.map(capital)].map((title) => (
            <th scope="col">{title}</th>
          ))}
          <th scope="col" title="How long the next ready job has waited">
            Wait
          </th>
          {!readOnly && (
            <th scope="col" class="changes">
              <span class="unseen">Change</span>
            </th>
          )}
        </tr>
      </thead>
      <tbody>
        {tubes.map((tube) => (
          <tr key={tube.name}>
            <th scope="row">{nameOf(tube)}</th>
            {SERVER_STATES.map((state) => (
              <td>
                <a
                  class={tube[state] === 0 ? `${state} zero` : state}
                  href={linkTo('jobs', { tube: tube.name, state, in: outbox && 'servers' })}
                  aria-label={`Show ${plural(tube[state], `${state} job`)} of ${tube.name}`}
                >
                  {count(tube[state])}
                </a>
              </td>
            ))}
            <td class={tube.waitSeconds ? 'wait' : 'wait zero'}>
              {tube.waitSeconds === undefined ? UNKNOWN : duration(tube.waitSeconds)}
            </td>
            {!readOnly && <td class="changes">{actionOf(tube)}</td>}
          </tr>
        ))}
      </tbody>
    </table>
  );
}

export function Tubes(): VNode {
  const stats = useStats();
  function nameOf(tube: TubeView): VNode {
    const warning = warningOf(tube, stats);
    return (
      <>
        <a class="name" href={linkTo('jobs', { tube: tube.name })}>
          {tube.subscription ? `${tube.subscription.event} → ${tube.subscription.group}` : tube.name}
        </a>{' '}
        {warning && <span class="badge warn">{warning}</span>}
        {tube.shared && <p class="limits about muted">Shared limit: {tube.shared.map(describe).join(' or ')}</p>}
      </>
    );
  }
  function actionOf({ name, pausedSeconds }: TubeView): VNode {
    const button = (verb: string): VNode => (
      <Action label={`${verb} ${name}`} onPress={() => pause(name, verb === 'Resume')}>
        {verb}
      </Action>
    );
    return (
      <>
        {button(pausedSeconds > 0 ? 'Resume' : 'Pause')}
        {pausedSeconds > 0 && copiesOf(name, stats).some((copy) => copy.pausedSeconds === 0) && button('Pause')}
      </>
    );
  }
  return (
    <Card id="tubes" title="Tubes">
      {stats.tubes.length > 0 ? (
        <TubeTable tubes={stats.tubes} heading="Tube" {...{ nameOf, actionOf }} />
      ) : (
        <Empty notice={upServers(stats).length > 0 ? NO_TUBES : ['Tubes are unknown', NO_ANSWER]} />
      )}
    </Card>
  );
}

interface TubeFilterProps {
  readonly id?: string;
  readonly label: string;
  readonly tubes: readonly TubeView[];
  readonly value: string;
  readonly onChange: (tube: string) => void;
}

export const TubeFilter = ({ id, label, tubes, value, onChange }: TubeFilterProps): VNode => (
  <select
    id={id}
    name="tube"
    aria-label={label}
    value={value}
    onChange={({ currentTarget }) => onChange(currentTarget.value)}
  >
    {[...new Set(['', value, ...tubes.map(({ name }) => name)])].sort().map((tube) => (
      <option key={tube} value={tube}>
        {tube || 'All tubes'}
      </option>
    ))}
  </select>
);
