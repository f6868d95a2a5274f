import { type INestApplicationContext, Module, type ModuleMetadata } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Consumer, Producer } from 'signalstalk/jobs';
import { SignalstalkModule, type SignalstalkOptions } from 'signalstalk/nestjs';
import { onTestFinished } from 'vitest';
import { embeddedServer, outcomesOf } from '../support/queues.js';
import { noBeanstalkd, serverProcess } from '../support/servers.js';

export const QUIET = { logger: false, abortOnError: false } as const;

/** The address of a server that ends with the current spec: beanstalkd, where it is installed. */
export const aServer = async () => (await (noBeanstalkd ? embeddedServer() : serverProcess())).address;

export function moduleOf(metadata: ModuleMetadata) {
  @Module(metadata)
  class AppModule {}
  return AppModule;
}

/** An HTTP application that is not initialised yet, and that closes with the current spec. */
export async function create(metadata: ModuleMetadata) {
  const app = await NestFactory.create(moduleOf(metadata), QUIET);
  onTestFinished(() => app.close());
  return app;
}

/** An initialised application with a server of its own. It runs no jobs unless `options` say so. */
export async function boot(metadata: ModuleMetadata, options?: SignalstalkOptions) {
  const signalstalk = SignalstalkModule.forRoot({ servers: await aServer(), work: false, ...options });
  return (await create({ ...metadata, imports: [signalstalk, ...(metadata.imports ?? [])] })).init();
}

/** Enqueues a job for each name, runs all jobs, and gives each attempt's result, or else its status. */
export async function run(app: INestApplicationContext, ...names: string[]) {
  for (const name of names) await app.get<Producer>(Producer).enqueue(name);
  const consumer = app.get<Consumer>(Consumer);
  const outcomes = outcomesOf(consumer);
  await consumer.drain();
  return outcomes.map((outcome) => (outcome.status === 'completed' ? outcome.result : outcome.status));
}
