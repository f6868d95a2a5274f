import { Admin, Consumer, InvalidInputError, type JobOptions, Producer, reserves } from 'signalstalk/jobs';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { clientsOf, embeddedServer, onBothServers } from '../../support/queues.js';

const cycle: Record<string, unknown> = {};
cycle.self = { again: cycle };
const deep = Array.from({ length: 100_000 }).reduce<unknown>((inner) => [inner], 0);

const bad: [field: string, message: string | RegExp, name: unknown, args?: unknown, options?: unknown][] = [
  ['name', 'contains ":". Use letters, digits and - + / ; . $ _ ( ), as in "user.created".', 'user:created'],
  ['name', 'contains "\\r"', 'a\r\nkick 100'],
  ['name', 'contains "é"', 'café'],
  ['name', 'is empty', ''],
  ['name', 'starts with "-"', '-a'],
  ['name', 'has 201 characters. Use at most 200.', 'a'.repeat(201)],
  ['name', 'name must be a string, not 7', 7],
  ['name', 'failure records', 'signalstalk.failed'],
  ['tube', 'contains " "', 'a', {}, { tube: 'b c' }],
  ['pri', 'pri must be an integer from 0 to 4294967295, not -1.', 'a', {}, { pri: -1 }],
  ['pri', 'not 4294967296', 'a', {}, { pri: 2 ** 32 }],
  ['priority', 'no option "priority". Use pri.', 'a', {}, { priority: 1 }],
  ['delay', 'not 1.5', 'a', {}, { delay: 1.5 }],
  ['delay', 'not "5"', 'a', {}, { delay: '5' }],
  ['ttr', 'not NaN', 'a', {}, { ttr: NaN }],
  ['args.tags', 'an instance of WeakSet', 'a', { tags: new WeakSet() }],
  ['args.list[1]["a b"]', 'an instance of RegExp', 'a', { list: [0, { 'a b': /x/ }] }],
  ['args.n', 'is NaN', 'a', { n: NaN }],
  ['args', 'is -Infinity', 'a', -Infinity],
  ['args.f', 'is a function', 'a', { f: () => 1 }],
  ['args.s', 'is a symbol', 'a', { s: Symbol() }],
  ['args.at', 'an invalid Date', 'a', { at: new Date(NaN) }],
  ['args.error', 'an instance of Error', 'a', { error: new Error('x') }],
  ['args.user', 'an instance of Promise', 'a', { user: Promise.resolve() }],
  ['args.self.again', 'a cycle', 'a', cycle],
  ['args', 'more than 500 levels', 'a', deep],
];

onBothServers('bad input to enqueue', (start) => {
  it('is refused with its field and its rule, and nothing is written', async () => {
    const clients = clientsOf(await start());
    const producer = clients.producer();
    await producer.enqueue('first');

    for (const [field, message, name, args, options] of bad) {
      for (const method of ['enqueue', 'tryEnqueue'] as const) {
        const refused = producer[method](name as string, args, options as JobOptions);
        await expect(refused).rejects.toThrow(InvalidInputError);
        await expect(refused).rejects.toThrow(message);
        await expect(refused).rejects.toMatchObject({ code: 'INVALID_INPUT', field });
      }
    }

    expect(await (await clients.wire()).stats()).toMatchObject({ 'cmd-put': '1', 'cmd-use': '1', 'cmd-kick': '0' });
    expect(clients.logged).toEqual([]);
  });
});

describe('arguments', () => {
  it('follow JSON.stringify for toJSON, undefined properties, class instances and shared objects', async () => {
    const clients = clientsOf(await embeddedServer());
    const shared = { n: 1 };
    const point = new (class {
      x = 1;
    })();
    const args = {
      at: new Date(0),
      gone: undefined,
      keyed: { toJSON: (key: string) => key },
      point,
      a: shared,
      shared,
    };

    await clients.producer().enqueue('a', args);

    const headers = { signalstalk: { version: 1, types: { at: 'Date' } } };
    expect((await (await clients.wire()).send('peek 1')).body.toString()).toBe(JSON.stringify(['a', args, headers]));
  });
});

describe('addresses', () => {
  it('work as people write them', async () => {
    const port = (await embeddedServer()).address.split(':')[1]!;
    for (const servers of [
      `127.0.0.1:${port}`,
      `beanstalk://127.0.0.1:${port}/`,
      ` 127.0.0.1:${port}, beanstalk://127.0.0.1:${port} 127.0.0.1:${port},`,
      [`127.0.0.1:${port}`],
    ]) {
      await using admin = new Admin({ servers });
      expect((await admin.stats()).servers).toMatchObject([{ server: `127.0.0.1:${port}`, up: true }]);
    }
  });

  // Naming a server outside the pool shows how the pool was read, with no connection made.
  const poolOf = (servers?: string) =>
    new Admin({ servers }).retry('1@elsewhere').catch((error: unknown) => /\((.*)\)/.exec(String(error))?.[1]);

  it.each([
    ['queue-1', 'queue-1:11300'],
    ['Queue_1.example.com:99', 'queue_1.example.com:99'],
    ['[::1]:11301', '[::1]:11301'],
    ['[::1] ::1', '[::1]:11300'],
    ['beanstalk://a/,beanstalk://[::1]:5/ b', 'a:11300, [::1]:5, b:11300'],
  ])('reads %j as %s', async (servers, pool) => {
    expect(await poolOf(servers)).toBe(pool);
  });

  it('default to BEANSTALK_URL, else localhost:11300', async () => {
    onTestFinished(() => void vi.unstubAllEnvs());
    vi.stubEnv('BEANSTALK_URL', 'beanstalk://a:1/, b');
    expect(await poolOf()).toBe('a:1, b:11300');
    vi.stubEnv('BEANSTALK_URL', '');
    expect(await poolOf()).toBe('localhost:11300');
    vi.stubEnv('BEANSTALK_URL', 'redis://a');
    expect(() => new Producer()).toThrow('BEANSTALK_URL has the bad address "redis://a"');
  });

  it.each([
    ['a:0'],
    ['a:65536'],
    ['a:b'],
    [':11300'],
    ['11300'],
    ['http://a'],
    ['a/tube'],
    ['[zz]:1'],
    [''],
    [[]],
    [5],
  ])('refuses %j when the object is built', (given) => {
    const options = { servers: given as string };
    expect(() => new Producer(options)).toThrow(InvalidInputError);
    expect(() => new Consumer(options)).toThrow(InvalidInputError);
    expect(() => new Admin(options)).toThrow(InvalidInputError);
    expect(() => reserves({ ...options, tubes: ['a'] })).toThrow(InvalidInputError);
  });
});

describe('options', () => {
  const handler = () => undefined;
  it.each<[string, () => unknown]>([
    ['tries', () => new Producer({ tries: 0 })],
    ['timeoutMs', () => new Producer({ timeoutMs: NaN })],
    ['ttr', () => new Producer({ ttr: -1 })],
    ['logger.error', () => new Producer({ logger: {} as never })],
    ['codec.decode', () => new Producer({ codec: { encode: () => '' } as never })],
    ['concurrency', () => new Consumer({ concurrency: 0 })],
    ['rateLimit.perMs', () => new Consumer({ rateLimit: { max: 1 } as never })],
    ['maxStalls', () => new Consumer({ maxStalls: 0 })],
    ['heartbeatMs', () => new Consumer({ heartbeatMs: 2 ** 31 })],
    ['attempts', () => new Consumer({ attempts: 0 })],
    ['backoff', () => new Consumer().job('a', handler, { backoff: -1 })],
    ['onFailure', () => new Consumer({ onFailure: 'drop' as never })],
    ['schema', () => new Consumer().job('a', handler, { schema: {} as never })],
    ['handler', () => new Consumer().job('a', undefined as never)],
    ['hook', () => new Consumer().before(undefined as never)],
    ['name', () => new Consumer().job('a b', handler)],
    ['name', () => new Consumer().job('a', handler).job('a', handler)],
    ['options', () => new Producer('queue-1' as never)],
    ['server', () => new Producer({ server: 'queue-1' } as never)],
    ['connection', () => new Consumer({ connection: { host: 'queue-1' } } as never)],
    ['timeout', () => new Producer({ timeout: 0.25 } as never)],
    ['timeout', () => new Admin({ timeout: 1 } as never)],
    ['limiter', () => new Consumer({ limiter: { max: 1 } } as never)],
    ['retries', () => new Consumer().job('a', handler, { retries: 3 } as never)],
    ['tubes', () => reserves({ tubes: [] })],
    ['tubes', () => reserves({ tubes: ['a\r\nquit'] })],
  ])('refuses a bad %s at once', (field, build) => {
    expect(build).toThrow(expect.objectContaining({ code: 'INVALID_INPUT', field }));
  });

  it('refuses a grace in another unit', async () => {
    await expect(new Consumer().stop({ grace: 5 } as never)).rejects.toThrow('no option "grace". Use graceMs.');
  });

  it('may be one object of settings for a whole program', async () => {
    const settings = { servers: (await embeddedServer()).address, concurrency: 2, ttr: 30 };
    await using producer = new Producer(settings);
    await producer.enqueue('a');
    const work = vi.fn();
    await new Consumer(settings).job('a', work).drain();
    expect(work).toHaveBeenCalledExactlyOnceWith({}, expect.objectContaining({ ttr: 30 }));
  });
});
