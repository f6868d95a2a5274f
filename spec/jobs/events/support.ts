import { type EventJob, listen, type ListenOptions } from 'signalstalk/jobs';
import { expect, onTestFinished } from 'vitest';
import { clientsOf } from '../../support/queues.js';
import { Wire } from '../../support/wire.js';

interface Addressed {
  address: string;
}

/** `clientsOf`, with groups and listeners that note what they get. */
export function eventClients(...addressed: Addressed[]) {
  const clients = clientsOf(...addressed);
  const worker = (group: string, event = 'placed') => {
    const jobs: EventJob[] = [];
    const consumer = clients.consumer({ group }).on(event, (_, job) => jobs.push(job));
    const args = () => jobs.map((job) => job.args);
    return { consumer, jobs, args, gets: (...all: unknown[]) => expect.poll(args).toEqual(all) };
  };
  return {
    ...clients,
    producer: clients.producer.bind(clients),
    consumer: clients.consumer.bind(clients),
    admin: clients.admin.bind(clients),
    /** Starts a worker of a group. */
    serve: async (group: string, event?: string) => {
      const made = worker(group, event);
      await made.consumer.start();
      return made;
    },
    /** Runs what waits for a group, which is subscribed from then on. Resolves to the arguments. */
    drain: async (group: string, event?: string) => {
      const made = worker(group, event);
      await made.consumer.drain();
      return made.args();
    },
    listener: async (event = 'placed', options?: ListenOptions) => {
      const signal = await listen(event, { ...clients.options, ...options });
      onTestFinished(() => signal.close());
      const heard: unknown[] = [];
      signal.connect((args) => void heard.push(args));
      return { signal, heard, hears: (...all: unknown[]) => expect.poll(() => heard).toEqual(all) };
    },
  };
}

/** Resolves to a function that counts all jobs of a server. */
export async function jobCounter({ address }: Addressed) {
  const wire = await Wire.open(address);
  return async () => {
    const stats = (await wire.stats())!;
    return ['ready', 'reserved', 'delayed', 'buried'].reduce(
      (sum, key) => sum + Number(stats[`current-jobs-${key}`]),
      0,
    );
  };
}

export const countJobs = async (server: Addressed) => (await jobCounter(server))();
