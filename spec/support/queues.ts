import { filter, firstValueFrom, take, toArray } from 'rxjs';
import { startServer } from 'signalstalk/embedded';
import {
  Admin,
  type AdminOptions,
  type AnyJobs,
  Consumer,
  type ConsumerOptions,
  type Outcome,
  Producer,
  type ProducerOptions,
} from 'signalstalk/jobs';
import { describe, onTestFinished } from 'vitest';
import { freePort } from './ports.js';
import { serverProcess } from './servers.js';
import { needs } from './tiers.js';
import { Wire } from './wire.js';

export type StartServer = (options?: { maxJobSize?: number }) => Promise<{ address: string }>;

/** A stop lets its waiting reserve run out, unless the server closes. So stops are awaited at the end of a file. */
export const stops: Promise<void>[] = [];

/** The options of a producer whose server stays down, so that the spec does not sit through its retries. */
export const BRIEFLY = { timeoutMs: 1000 };

/** Starts an embedded server that ends with the current spec. */
export async function embeddedServer(options?: { maxJobSize?: number }) {
  const server = await startServer({ port: await freePort(), ...options });
  onTestFinished(() => server.close());
  return server;
}

/** Defines the same specs for the embedded server and for real beanstalkd. */
export function onBothServers(title: string, define: (start: StartServer) => void) {
  describe(`${title}, on the embedded server`, () => define(embeddedServer));
  describe(`${title}, on beanstalkd`, needs('beanstalkd'), () => define(serverProcess));
}

/** Clients of these servers that share one log and end with the current spec. Timeouts suit a busy machine. */
export function clientsOf(...addressed: { address: string }[]) {
  const servers = addressed.map(({ address }) => address);
  const logged: string[] = [];
  const shared = { servers, logger: { error: (message: string) => void logged.push(message) } };
  return {
    servers,
    logged,
    /** For `reserves`. */
    options: shared,
    wire: (index = 0) => Wire.open(servers[index]!),
    producer<Jobs = AnyJobs>(options?: ProducerOptions) {
      const producer = new Producer<Jobs>({ ...shared, timeoutMs: 10_000, ...options });
      onTestFinished(() => producer.close());
      return producer;
    },
    consumer<Jobs = AnyJobs>(options?: ConsumerOptions) {
      const consumer = new Consumer<Jobs>({ ...shared, ...options });
      onTestFinished(() => void stops.push(consumer.stop({ graceMs: 0 })));
      return consumer;
    },
    admin(options?: AdminOptions) {
      const admin = new Admin({ ...shared, timeoutMs: 10_000, ...options });
      onTestFinished(() => admin.close());
      return admin;
    },
  };
}

/** Every outcome of a consumer from now on, as a list that grows. */
export function outcomesOf(consumer: Consumer) {
  const outcomes: Outcome[] = [];
  consumer.outcomes.subscribe((outcome) => outcomes.push(outcome));
  return outcomes;
}

/** The next `count` outcomes, or the next of one status. */
export function nextOutcomes(consumer: Consumer, count: number, status?: Outcome['status']): Promise<Outcome[]> {
  const matching = consumer.outcomes.pipe(filter((outcome) => outcome.status === (status ?? outcome.status)));
  return firstValueFrom(matching.pipe(take(count), toArray()));
}

/** A promise that the spec resolves: a handler waits at it, or reports through it. */
export function gate<T = void>() {
  let open!: (value: T) => void;
  const promise = new Promise<T>((resolve) => (open = resolve));
  return Object.assign(promise, { open });
}
