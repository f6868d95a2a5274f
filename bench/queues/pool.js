// signalstalk on two servers, over which its producer spreads the jobs.
export { count, producer, work } from './signalstalk.js';
export const servers = ['beanstalkd', 'beanstalkd'];
