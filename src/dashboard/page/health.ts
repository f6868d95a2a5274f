import type { StatsView, TubeView } from '../views.js';
import type { Notice, Tone } from './controls.js';
import { plural, some } from './format.js';
import { upServers } from './history.js';

export type Health = readonly [tone: Tone, summary: string, notice?: Notice];

const isUnwatched = ({ ready, running, watchers, pausedSeconds }: TubeView): boolean =>
  ready > 0 && running + watchers + pausedSeconds === 0;

/** The servers on which a tube's ready jobs wait with no worker. */
export const unwatchedOn = (stats: StatsView, tube: string): string[] =>
  upServers(stats).flatMap(({ server, tubes }) =>
    tubes.some((each) => each.name === tube && isUnwatched(each)) ? server : [],
  );

export function healthOf(stats: StatsView): Health {
  const all = stats.servers.length;
  const down = stats.servers.filter(({ up }) => !up).map(({ server }) => server);
  if (down.length === all) {
    const fix = `Start beanstalkd at ${down.join(', ')}, or check the network. This page keeps trying.`;
    return ['bad', all === 1 ? 'Server down' : 'All servers down', ['No server answers.', fix]];
  }
  if (down.length > 0) {
    const [verb, its] = down.length === 1 ? ['is', 'Its'] : ['are', 'Their'];
    const left = `${its} jobs are left out of the pool's counts and lists${stats.outbox ? ", but the outbox's are listed" : ''}.`;
    return ['warn', `${down.length} of ${all} servers down`, [`${down.join(', ')} ${verb} down.`, left]];
  }
  // The pool's sums would hide these, since they have workers elsewhere.
  const missed = stats.tubes.filter(({ name, watchers }) => watchers > 0 && unwatchedOn(stats, name).length > 0);
  if (missed.length > 0) {
    const servers = [...new Set(missed.flatMap(({ name }) => unwatchedOn(stats, name)))];
    const headline = `Jobs of ${some(missed.map(({ name }) => name))} wait on ${servers.join(', ')}.`;
    const fix = 'Their workers watch only other servers. Give every worker the whole list of servers.';
    return ['warn', `${plural(servers.length, 'server')} unwatched`, [headline, fix]];
  }
  const draining = upServers(stats).filter((server) => server.draining).length;
  return draining > 0 ? ['warn', `${plural(draining, 'server')} draining`] : ['good', `${plural(all, 'server')} up`];
}
