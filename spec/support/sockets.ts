import { mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startServer } from 'signalstalk/embedded';
import { describe, onTestFinished } from 'vitest';
import { serverProcess } from './servers.js';
import { needs } from './tiers.js';

/** A file's name with all that could be taken for something else, and how an address spells it. */
export const ODD_NAME = 'Zoë\'s "A,b" \\u0041 <i>#?&%20 7@x:11300';
export const ODD_NAME_ESCAPED = 'Zoë\'s%20"A%2Cb"%20\\u0041%20<i>#?&%2520%207@x:11300';

/** An empty folder that ends with the current spec. */
export function socketFolder() {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'ss-')));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** A path with `ODD_NAME` in a new folder, and its address. */
export function oddSocket() {
  const folder = socketFolder();
  return { path: join(folder, ODD_NAME), address: `unix:${folder}/${ODD_NAME_ESCAPED}` };
}

/** Starts an embedded server on a socket, until the current spec ends. */
export async function embeddedAt(path: string) {
  const server = await startServer({ path });
  onTestFinished(() => server.close());
  return server;
}

export type StartAt = (path: string) => Promise<{ close(): Promise<void> }>;

/** Defines the same specs for the embedded server and for real beanstalkd, each on a socket. */
export function onBothSockets(title: string, define: (start: StartAt) => void) {
  describe(`${title}, on the embedded server`, () => define(embeddedAt));
  describe(`${title}, on beanstalkd`, needs('beanstalkd'), () => define((path) => serverProcess({ path })));
}
