import { findBeanstalkd } from '../../spec/support/beanstalkd-binary.js';

type Counts = Record<'jobs' | 'kills' | 'minutes', string>;

/** The value of a flag that must be a whole number above 0. */
export function count<Name extends string>(values: Record<NoInfer<Name>, string>, name: Name) {
  if (/^[1-9]\d*$/.test(values[name])) return Number(values[name]);
  throw new Error(`--${name} must be a whole number above 0, not "${values[name]}".`);
}

export function requireBeanstalkd() {
  const binary = findBeanstalkd();
  if (!binary) throw new Error('The soak needs beanstalkd: apt install beanstalkd, or brew install beanstalkd.');
  return binary;
}

/** Checks what every soak needs before it starts anything. */
export function checkSetup(values: Counts) {
  const [jobs, rounds, minutes] = [count(values, 'jobs'), count(values, 'kills'), count(values, 'minutes')];
  if (rounds > jobs) throw new Error('--kills must be at most --jobs.');
  return { jobs, rounds, minutes, binary: requireBeanstalkd() };
}

/** `signal` aborts on `fail`, on SIGINT or SIGTERM, or at the deadline, so that the soak cleans up in each case. */
export function watchForFailure(minutes: number) {
  const failure = new AbortController();
  const fail = (error: unknown) => failure.abort(error);
  const deadline = setTimeout(() => fail(new Error(`Not done after ${minutes} min.`)), minutes * 60_000);
  for (const name of ['SIGINT', 'SIGTERM']) process.once(name, () => fail(new Error(`Stopped by ${name}.`)));
  return { signal: failure.signal, fail, deadline };
}
