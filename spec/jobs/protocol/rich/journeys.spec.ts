import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { firstValueFrom } from 'rxjs';
import { type Job, richCodec as codec, stalkerCodec } from 'signalstalk/jobs';
import { describe, expect, inject, it } from 'vitest';
import { traced } from '../../../otel/support.js';
import { connectSqlite } from '../../../outbox/support/engines.js';
import { outboxOn } from '../../../outbox/support/setup.js';
import { clientsOf, embeddedServer, nextOutcomes, onBothServers } from '../../../support/queues.js';
import { needs } from '../../../support/tiers.js';
import { type Clients, visit } from '../../schedules/support.js';
import { bodyOf, SAMPLE } from './support.js';

const CODECS = [
  ['richCodec', codec],
  ['stalkerCodec', stalkerCodec],
] as const;

/** Runs what waits under `name` with richCodec. */
async function drained(clients: Clients, name: string) {
  const jobs: Job[] = [];
  await clients
    .consumer({ codec })
    .job(name, (_, job) => void jobs.push(job))
    .drain();
  return jobs;
}

onBothServers('rich arguments', (start) => {
  it("reach each of a job's own attempts", async () => {
    const clients = clientsOf(await start());
    await clients.producer({ codec }).enqueue('a', SAMPLE, { attempts: 2, backoff: 0 });
    const consumer = clients.consumer({ codec, attempts: 1 }).job('a', () => Promise.reject(new Error('no')));
    const [outcomes] = await Promise.all([nextOutcomes(consumer, 2), consumer.start()]);
    expect(outcomes.map(({ job }) => job.args)).toStrictEqual([SAMPLE, SAMPLE]);
    expect((await clients.admin({ codec }).failed()).jobs[0]?.args).toStrictEqual(SAMPLE);
  });

  it('reach the handler of a request, whose value is rich too', async () => {
    const clients = clientsOf(await start());
    await clients
      .consumer<{ a: typeof SAMPLE }>({ codec })
      .job('a', ({ seen, id }) => [seen.get(1), typeof id])
      .start();
    const value = await firstValueFrom(clients.producer({ codec }).request('a', SAMPLE));
    expect(value).toEqual([new Date(0), 'bigint']);
  });

  it('are plain JSON to a worker with stalkerCodec', async () => {
    const clients = clientsOf(await start());
    await clients.producer({ codec }).enqueue('a', { at: new Date(0), tags: new Set([1n]), note: undefined });
    const consumer = clients.consumer({ codec: stalkerCodec }).job('a', () => undefined);
    const [[outcome]] = await Promise.all([nextOutcomes(consumer, 1), consumer.drain()]);
    expect(outcome?.job.args).toStrictEqual({ at: '1970-01-01T00:00:00.000Z', tags: [1] });
  });

  it('bury their job if a type is unknown', async () => {
    const clients = clientsOf(await start());
    await (await clients.wire()).put('a', bodyOf('"P1D"', '"Duration"'));
    expect(await drained(clients, 'a')).toEqual([]);
    expect((await clients.admin().failed()).jobs[0]?.error.message).toContain('args has the type "Duration"');
  });
});

describe('rich arguments', () => {
  it.each(CODECS)("reach a schedule's ticks, and a trigger with %s", async (_, adminCodec) => {
    const clients = clientsOf(await embeddedServer());
    for (const time of ['2030-01-01T00:30Z', '2030-01-01T01:00Z']) {
      await visit(time, clients, '0 * * * *', { args: SAMPLE }, { codec });
    }
    await clients.admin({ codec: adminCodec }).trigger('tick');
    const tick = [SAMPLE, new Date('2030-01-01T01:00Z')];
    expect((await drained(clients, 'tick')).map((job) => [job.args, job.scheduledAt])).toStrictEqual([tick, tick]);
  });

  it.each(CODECS)('pass through an outbox whose relay has %s', async (_, relayCodec) => {
    const { another, consumer, reaches } = await outboxOn(connectSqlite(), await embeddedServer());
    const outbox = another({ codec });
    const got: unknown[] = [];
    await consumer({ codec })
      .job('job', (args) => (got.push(args), new Date(0)))
      .start();
    await another({ codec: relayCodec }).start();
    for (const args of [SAMPLE, new Map()]) {
      const { id } = await outbox.enqueue('job', args);
      await reaches(id, 'completed');
      expect(got.pop()).toStrictEqual(args);
      expect(await outbox.get(id)).toMatchObject({ args, result: new Date(0) });
    }
  });

  it('go along with a trace, also through an outbox', async () => {
    const { server, paths } = await traced();
    const clients = clientsOf(server);
    const { another, reaches } = await outboxOn(connectSqlite(), server);
    await clients.producer({ codec }).enqueue('a', SAMPLE);
    const { id } = await another({ codec }).enqueue('a', SAMPLE);
    await another().start();
    await reaches(id, 'sent');
    await expect.poll(() => clients.admin().jobs({ tube: 'a', state: 'ready' })).toMatchObject({ total: 2 });
    expect((await drained(clients, 'a')).map(({ args }) => args)).toStrictEqual([SAMPLE, SAMPLE]);
    await expect.poll(() => paths('process')).toEqual(['send a > process a', 'send a > process a']);
  });

  it('are plain JSON to Ruby and PHP', needs('ruby', 'php'), async () => {
    const server = await embeddedServer();
    const job = { name: 'report.build', args: SAMPLE };
    await clientsOf(server).producer({ codec }).enqueueAll([job, job]);
    const inRuby = `
      body = Beaneater.new(ARGV[0]).tubes["report.build"].reserve(0).body
      _, args = JSON.parse(body)
      print [Time.iso8601(args["at"]).year, args["id"] + 1, args["file"].unpack1("m"),
        args["levels"].unpack1("m").unpack("s<*"), args["seen"].to_h[1], args.key?("note"), body.bytesize].join(" ")`;
    const inPhp = `
      require "Pheanstalk/autoload.php";
      [$host, $port] = explode(":", $argv[1]);
      $queue = Pheanstalk\\Pheanstalk::create($host, (int) $port)->watchOnly("report.build");
      [, $args] = json_decode($queue->reserveWithTimeout(0)->getData(), true);
      echo (new DateTime($args["at"]))->format("Y v"), " ", base64_decode($args["file"]), " ", $args["tags"][0];`;
    const run = async (command: string, ...args: string[]) =>
      (await promisify(execFile)(command, [...args, server.address])).stdout;
    expect(await run(inject('ruby'), '-rbeaneater', '-rjson', '-rtime', '-e', inRuby)).toBe(
      `2026 8 hi 1 -2 1970-01-01T00:00:00.000Z false ${Buffer.byteLength(codec.encode(job.name, SAMPLE))}`,
    );
    expect(await run(inject('php'), '-r', inPhp)).toBe('2026 123 hi é');
  });
});
