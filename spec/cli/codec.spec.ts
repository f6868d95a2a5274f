import { laravelCodec, richCodec } from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { declare } from '../jobs/schedules/support.js';
import { connectSqlite } from '../outbox/support/engines.js';
import { outboxOn } from '../outbox/support/setup.js';
import { EACH_CODEC, RICH } from '../support/codecs.js';
import { clientsOf } from '../support/queues.js';
import { bodiesOn, downAddress, jsonOf, project, projectWithServer } from './support.js';

const refuse = () => Promise.reject(new Error('no'));

describe('--codec', () => {
  it.each(EACH_CODEC)('writes and lists jobs as $flag', async ({ flag, codec, name, json }) => {
    const { call, wire } = await projectWithServer({ 'jobs.jsonl': `[${JSON.stringify(name)},${json}]\n` });
    const job = { name, args: JSON.parse(json) as unknown };
    await Promise.all([
      call('enqueue', name, json, '--tube', 'mail', '--codec', flag),
      call('--codec', flag, 'enqueue', '--file', 'jobs.jsonl', '--tube', 'mail'),
    ]);
    expect((await bodiesOn(wire)).map((body) => codec.decode(Buffer.from(body)))).toMatchObject([job, job]);
    expect(jsonOf(await call(`--codec=${flag}`, '--json', 'list', '--search', name)).jobs).toMatchObject([job, job]);
    expect(jsonOf(await call(`--codec=${flag}`, '--json', 'list', '--search', 'zoë')).jobs).toHaveLength(2);
  });

  it('shows rich arguments with their types', async () => {
    const { call, server } = await projectWithServer();
    const clients = clientsOf(server);
    await clients.producer({ codec: richCodec }).enqueue('task', RICH.args);
    await clients.consumer({ attempts: 1 }).job('task', refuse).drain();
    for (const command of [['show', '1'], ['failed', '--full'], ['list']]) {
      const [text, json] = await Promise.all([[], ['--json']].map((more) => call(...command, '--codec=rich', ...more)));
      expect(text).toMatchObject({ stdout: expect.stringContaining(RICH.text.slice(0, 115)) as string, stderr: '' });
      const [job] = (jsonOf(json!).jobs ?? [jsonOf(json!)]) as Record<string, unknown>[];
      expect([job?.args, job?.types]).toEqual([RICH.plain, RICH.types]);
    }
  });

  it('is suggested for a body that another codec wrote, once, and not for a damaged one', async () => {
    const { call, server, wire } = await projectWithServer();
    const clients = clientsOf(server);
    const laravel = { name: 'App\\Jobs\\SendMail', args: {}, tube: 'mail' };
    await clients.producer({ codec: laravelCodec }).enqueueAll([laravel, laravel]);
    await clients.producer({ codec: richCodec }).enqueue('task', RICH.args);
    await wire.put('task', '{"job":');
    await clients.consumer().job('mail', refuse).drain();
    const hint = (name: string) => `A job here is in the ${name} format. To read it, use --codec ${name}.\n`;
    const results = await Promise.all([call('list'), call('failed'), call('show', '3'), call('show', '4')]);
    const hints = [hint('laravel'), hint('laravel'), '', ''];
    expect(results.map(({ stderr }) => stderr)).toEqual(hints);
  });

  it('sends a request, and is part of the commands that errors suggest', async () => {
    const { call, server } = await projectWithServer();
    await clientsOf(server)
      .consumer<{ 'App\\Twice': { n: number } }>({ codec: laravelCodec, attempts: 1 })
      .job('App\\Twice', ({ n }) => (n ? n * 2 : refuse()), { tube: 'sums' })
      .start();
    const ask = (json: string) => call('enqueue', 'App\\Twice', json, '--tube=sums', '--wait', '--codec=laravel');
    expect((await ask('{"n":0}')).stderr).toContain('"signalstalk failed --full --codec laravel"');
    expect(await ask('{"n":21}')).toMatchObject({ code: 0, stdout: '42\n' });
    const { stderr } = await call('cancel', '1', '--codec=laravel');
    expect(stderr).toContain(`"signalstalk remove 1@${server.address} --codec laravel"`);
    expect(stderr).toContain('"signalstalk list --codec laravel"');
  });

  it('lets trigger give a job its time', async () => {
    const { call, server } = await projectWithServer();
    const clients = clientsOf(server);
    await declare(clients, '0 0 29 2 *', { tube: 'ticks' }, { codec: laravelCodec });
    await call('trigger', 'tick', '--codec', 'laravel');
    const { jobs } = await clients.admin({ codec: laravelCodec }).jobs({ tube: 'ticks' });
    expect(jobs[0]?.scheduledAt).toBeInstanceOf(Date);
  });

  it('lets cancel tell an outbox whose relay is not running', async () => {
    const { call, server } = await projectWithServer();
    const { another, admin } = await outboxOn(connectSqlite(), server);
    const outbox = another({ codec: laravelCodec });
    const { id } = await outbox.enqueue('Mail', {}, { tube: 'mail' });
    await outbox.start();
    await expect.poll(() => admin().jobs({ state: 'ready' })).toMatchObject({ total: 1 });
    await outbox.stop();
    await call('cancel', '--tube', 'mail', '--yes', '--codec', 'laravel');
    await another({ codec: laravelCodec }).start();
    await expect.poll(() => outbox.get(id)).toMatchObject({ status: 'cancelled' });
  });

  it('reaches the dashboard', async () => {
    const { start, server } = await projectWithServer();
    await clientsOf(server).producer({ codec: richCodec }).enqueue('task', RICH.args);
    const running = start('dashboard', '--port', '0', '--json', '--codec', 'rich');
    await running.says('\n');
    const { url, token } = jsonOf(running) as { url: string; token: string };
    const response = await fetch(`${url}api/jobs`, { headers: { authorization: `Bearer ${token}` } });
    expect(await response.json()).toMatchObject({ jobs: [{ preview: RICH.text }] });
  });

  it('is taken by the commands that need none, so that a script can give it to all', async () => {
    const { call, wire } = await projectWithServer();
    await wire.put('task', '["task"]');
    const lines = ['stats', 'schedules', 'pause task', 'resume task', 'retry --all', 'promote --all --yes'];
    for (const line of lines) expect(await call('--codec', 'rich', ...line.split(' '))).toMatchObject({ code: 0 });
  });

  it.each(['Laravel', 'constructor'])('lists the right names for %s', async (name) => {
    const { code, stderr } = await project(await downAddress()).call('list', '--codec', name);
    expect(code).toBe(2);
    expect(stderr).toContain(`Give one of ${EACH_CODEC.map(({ flag }) => flag).join(', ')}.`);
  });

  it("gives a job the codec's tube and priority, and otherwise asks for a tube beside a class's name", async () => {
    const { call, wire } = await projectWithServer();
    await call('enqueue', 'App\\Invoice', '--codec', 'laravel');
    expect(await wire.stats('stats-job 1')).toMatchObject({ tube: 'default', pri: '1024', ttr: '60' });
    const { code, stderr } = await call('enqueue', 'App\\Invoice');
    expect([code, stderr]).toEqual([2, expect.stringContaining('give the job a tube with --tube')]);
  });
});
