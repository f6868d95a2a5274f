#!/usr/bin/env node
// The embedded server behind beanstalkd's flags, for specs that kill or freeze a server where there is no beanstalkd.
import { parseArgs } from 'node:util';
import { startServer } from 'signalstalk/embedded';

const flag = (short) => ({ type: 'string', short });
const { listen, port, size } = parseArgs({ options: { listen: flag('l'), port: flag('p'), size: flag('z') } }).values;
const where = listen.startsWith('unix:')
  ? { path: listen.slice('unix:'.length) }
  : { host: listen, port: Number(port) };
await startServer({ ...where, maxJobSize: size && Number(size) });
