import { fileURLToPath } from 'node:url';
import { inject, onTestFinished } from 'vitest';
import { Beanstalkd, type BeanstalkdOptions } from './beanstalkd.js';

const STAND_IN = fileURLToPath(new URL('stand-in.js', import.meta.url));

/** For the `skipIf` of a spec that needs what only beanstalkd has, such as a binlog or draining. */
export const noBeanstalkd = !inject('beanstalkd');

/** Starts a server in a process that ends with the current spec: beanstalkd, or failing that the embedded server. */
export async function serverProcess(options?: BeanstalkdOptions) {
  const server = await Beanstalkd.start(inject('beanstalkd') || STAND_IN, options);
  onTestFinished(() => server.close());
  return server;
}
