import { inject, onTestFinished } from 'vitest';
import { Beanstalkd, type BeanstalkdOptions } from './beanstalkd.js';

/** For `describe.skipIf` and `it.skipIf`. */
export const noBeanstalkd = !inject('beanstalkd');

/** Starts a real beanstalkd that ends with the current spec. */
export async function realServer(options?: BeanstalkdOptions) {
  const server = await Beanstalkd.start(inject('beanstalkd'), options);
  onTestFinished(() => server.close());
  return server;
}
