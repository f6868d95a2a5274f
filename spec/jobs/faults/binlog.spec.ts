import { readdirSync, readFileSync, writeFileSync, chmodSync } from 'node:fs';
import { join } from 'node:path';
import { type Codec, stalkerCodec } from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { clientsOf, nextOutcomes } from '../../support/queues.js';
import { noBeanstalkd, serverProcess } from '../../support/servers.js';

/** A server that was killed after it had logged the head of job 2, but not its body. Job 3 came after its restart. */
async function serverWithTornJob() {
  const server = await serverProcess({ binlog: true });
  const producer = clientsOf(server).producer();
  for (const args of ['first', 'torn']) await producer.enqueue('mail', args);
  await server.kill();
  const body = '["mail","torn"]\r\n';
  for (const name of readdirSync(server.binlog!)) {
    const path = join(server.binlog!, name);
    const bytes = readFileSync(path);
    const at = bytes.indexOf(body);
    chmodSync(path, 0o600);
    if (at >= 0) writeFileSync(path, bytes.fill(0, at, at + body.length));
  }
  await server.restart();
  await clientsOf(server).producer().enqueue('mail', 'last');
  return server;
}

const takesAnything: Codec = { ...stalkerCodec, decode: () => ({ name: 'mail', args: 'any' }) };

describe.skipIf(noBeanstalkd)('a job that a kill tore in the binlog', () => {
  it.each([
    ['the default codec', stalkerCodec],
    ['a codec that reads any bytes', takesAnything],
  ])('is buried with the cause, and holds up no other job, with %s', async (_title, codec) => {
    const clients = clientsOf(await serverWithTornJob());
    const consumer = clients.consumer({ codec }).job('mail', () => undefined);

    const [outcomes] = await Promise.all([nextOutcomes(consumer, 3), consumer.start()]);

    const error = { code: 'UNREADABLE_JOB', message: expect.stringContaining('killed while it wrote') as unknown };
    expect(outcomes).toMatchObject([{ status: 'completed' }, { status: 'failed', error }, { status: 'completed' }]);
    expect((await clients.admin().failed()).jobs).toMatchObject([{ id: 2, error }]);
  });

  it('can be listed and cancelled', async () => {
    const admin = clientsOf(await serverWithTornJob()).admin();

    const { jobs } = await admin.jobs({ tube: 'mail' });
    await admin.cancel(jobs.filter(({ id }) => id === 2));

    expect(jobs.map(({ id }) => id)).toEqual([3, 2, 1]);
    expect((await admin.stats()).tubes).toMatchObject([{ name: 'mail', ready: 2 }]);
  });
});
