import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import type { Beanstalkd } from '../../../spec/support/beanstalkd.js';
import { FAILURES_TUBE, GROUP_PREFIX } from '../../../src/jobs/protocol/hidden-tubes.js';
import { Tally } from '../tally.js';

export async function ask({ port }: Beanstalkd, command: string) {
  const socket = connect(port, '127.0.0.1');
  socket.write(`${command}\r\nquit\r\n`);
  const answer = await text(socket);
  // A tube can vanish between two questions.
  if (!/^(OK|NOT_FOUND|USING|DELETED)/.test(answer)) throw new Error(`beanstalkd answered "${answer}" to ${command}.`);
  return answer;
}

/** The jobs on the servers, apart from failure records and groups. It asks them directly, to see the hidden tubes. */
export async function findLeftovers(servers: readonly Beanstalkd[]) {
  const leftovers = new Tally();
  for (const server of servers) {
    for (const [, tube = ''] of (await ask(server, 'list-tubes')).matchAll(/^- (.+)$/gm)) {
      if (tube === FAILURES_TUBE || tube.startsWith(GROUP_PREFIX)) continue;
      const stats = await ask(server, `stats-tube ${tube}`);
      for (const [, state = '', count] of stats.matchAll(/^current-jobs-(ready|reserved|delayed|buried): (\d+)/gm)) {
        leftovers.add(`${state} in ${tube}`, Number(count));
      }
    }
  }
  return leftovers;
}
