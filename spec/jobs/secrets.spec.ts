import { inspect } from 'node:util';
import { pino } from 'pino';
import { lastValueFrom } from 'rxjs';
import { Admin, Consumer, type LogEntry, PermanentError, Producer, StateError } from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { downAddress, project, worker } from '../cli/support.js';
import { clientsOf, embeddedServer } from '../support/queues.js';

const config = { headers: { authorization: 'Bearer SECRET' }, params: { code: 'SECRET' } };
const whole = (value: unknown) => inspect(value, { depth: Infinity });

describe('a secret in what a handler throws', () => {
  it.each<[string, unknown]>([
    ['an object with a message', { status: 401, message: 'Unauthorized', config }],
    ['an object with none', { status: 401, statusText: 'Unauthorized', password: 'SECRET' }],
    ['an object with a stack', { status: 401, stack: 'Unauthorized\n    at far', config }],
    ['a response', { response: { status: 401, statusText: 'Unauthorized', config } }],
    ["a response's text", { status: 401, message: 'Unauthorized', response: '{"token":"SECRET"}' }],
    ['a list', [{ code: 401, message: 'Unauthorized', target: config }, new Map([['key', 'SECRET']])]],
    ['a field with a harmless name', { status: 401, message: 'Unauthorized', code: config }],
    ['an object that inspects itself', { status: 401, name: 'Unauthorized', [inspect.custom]: () => 'SECRET' }],
    ['a cause', new Error('Unauthorized', { cause: { status: 401, config } })],
    ['an AggregateError', new AggregateError([{ status: 401, statusText: 'Unauthorized', config }])],
    ["an error's property", Object.assign(new Error('Unauthorized'), { code: 401, config })],
    ["the library's own error", new StateError('Unauthorized', { cause: { status: 401, config } })],
    ['a PermanentError', Object.assign(new PermanentError('Unauthorized', { cause: { status: 401 } }), { config })],
  ])('reaches no record, log or caller from %s', async (_title, thrown) => {
    const clients = clientsOf(await embeddedServer());
    const logged: string[] = [];
    const logger = pino({}, { write: (line) => logged.push(line) });
    const log = (entry: LogEntry) => (logger.error({ err: entry.error }), logged.push(whole(entry)));
    const answer = lastValueFrom(clients.producer().request('a')).catch((error: unknown) => error);
    await clients
      .consumer({ attempts: 1, log })
      .job('a', () => Promise.reject(thrown))
      .start();

    await expect.poll(() => logged).toHaveLength(2);
    const { jobs } = await clients.admin().failed();
    for (const text of [whole(jobs[0]!.error), whole(await answer), ...logged]) {
      expect(text).not.toContain('SECRET');
      expect(text).toContain('Unauthorized');
      expect(text).toMatch(/(status|code)\W+401/);
    }
  });

  it('is not printed when it crashes a worker', async () => {
    const source = `setTimeout(() => { throw Object.assign(new Error('Unauthorized'), ${JSON.stringify({ config })}); });`;
    const { stderr } = await project(await downAddress(), { 'jobs.js': source + worker() }).run('jobs.js');
    expect(stderr).toMatch(/crashed:\nError: Unauthorized\n +at .*jobs\.js/);
    expect(stderr).not.toContain('SECRET');
  });
});

describe('a secret in an address', () => {
  it.each<[unknown]>([
    ['beanstalk://ada:SECRET@queue:11300'],
    ['ada:SECRET@queue'],
    ['redis://:SECRET,1 2@queue'],
    [`redis://:${'SECRET'.repeat(40)}@queue`],
    ['queue:11300?password=SECRET'],
    ['queue:11300,password=SECRET'],
    [['one', 'ada:a SECRET!@queue']],
    [{ host: 'queue', password: 'SECRET' }],
  ])('is left out of the error for %j', (servers) => {
    for (const Client of [Producer, Consumer, Admin]) {
      const create = () => new Client({ servers: servers as string });
      expect(create).toThrow(expect.objectContaining({ code: 'INVALID_INPUT', field: 'servers' }));
      expect(create).not.toThrow('SECRET');
    }
  });

  it.each(['beanstalk://ada:SECRET@queue', 'ada:SECRET@queue', 'beanstalk://queue?password=SECRET'])(
    'is left out where %s is given in place of the options, or to a misspelt flag',
    async (address) => {
      expect(() => new Producer(address as never)).toThrow(/^options must be an object, not a string\.$/);
      const { stderr } = await project(await downAddress()).call('stats', `--server=${address}`);
      expect(stderr).toMatch(/^error: unknown option '--server'\n/);
    },
  );

  it('is not printed by the command', async () => {
    const { code, stderr } = await project('redis://ada:SECRET@queue').call('stats');
    expect([code, stderr]).toEqual([2, expect.stringMatching(/^error: BEANSTALK_URL has .*password/)]);
    expect(stderr).not.toContain('SECRET');
  });
});
