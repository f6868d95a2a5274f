// Questions to the benchmark's servers that no contender's client should answer.
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';

export const HOST = '127.0.0.1';

/** Sends one line to beanstalkd or Redis on a connection of its own, and resolves to the answer. */
export function ask(port, command) {
  const socket = connect(port, HOST).setTimeout(5000, () => socket.destroy(new Error(`No answer to "${command}".`)));
  socket.write(`${command}\r\nquit\r\n`);
  return text(socket);
}

/** How many jobs these beanstalkd servers hold, in any state. */
export async function countBeanstalkJobs(ports) {
  const stats = await Promise.all(ports.map((port) => ask(port, 'stats')));
  const counts = [...stats.join('').matchAll(/^current-jobs-(?:ready|reserved|delayed|buried): (\d+)$/gm)];
  if (counts.length !== 4 * ports.length) throw new Error('beanstalkd did not report its job counts.');
  return counts.reduce((sum, [, count]) => sum + Number(count), 0);
}
