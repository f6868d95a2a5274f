// Jest with no settings. It also runs in jsdom, and with timers that are fake before the package loads.
const { once } = require('node:events');
const { createServer, get } = require('node:http');
const { text } = require('node:stream/consumers');
const { lastValueFrom, Subject } = require('rxjs');
const { Signal } = require('signalstalk');
const { createDashboard } = require('signalstalk/dashboard');
const { startServer } = require('signalstalk/embedded');
const { Admin, Consumer, Producer } = require('signalstalk/jobs');
const { testQueue } = require('signalstalk/testing');

test('requires every entry point', () => {
  const entries = Object.keys(require('signalstalk/package.json').exports).filter((path) => !path.endsWith('.json'));
  for (const entry of entries) expect(Object.keys(require(entry.replace('.', 'signalstalk')))).not.toEqual([]);
  expect(new Signal()).toBeInstanceOf(Subject);
});

test('serves the dashboard', async () => {
  jest.useRealTimers();
  const admin = new Admin({ servers: (await testQueue()).servers });
  const site = createServer(createDashboard(admin, { open: true })).listen(0, '127.0.0.1');
  await once(site, 'listening');
  const [response] = await once(get(`http://127.0.0.1:${site.address().port}/`), 'response');
  const page = await text(response);
  site.close().closeAllConnections();
  expect(page).toMatch(/<title>/);
});

describe.each(['useRealTimers', 'useFakeTimers'])('after jest.%s()', (choose) => {
  beforeEach(() => void jest[choose]());

  test('enqueues, drains and closes', async () => {
    const server = await startServer();
    const [producer, handler] = [new Producer({ servers: server.address }), jest.fn()];
    await producer.enqueue('mail', { to: ['ada'] });
    await producer.close();
    await new Consumer({ servers: server.address }).job('mail', (args) => handler(args)).drain();
    await server.close();
    expect(handler.mock.calls).toStrictEqual([[{ to: ['ada'] }]]);
  });

  test('declares a schedule, and answers a request', async () => {
    const queue = await testQueue();
    const answer = lastValueFrom(queue.producer.request('double', 2));
    await queue.run(new Consumer().job('double', (n) => 2 * n).schedule('double', '@daily', { args: 1 }));
    expect(await answer).toBe(4);
    await queue.close();
  });

  test('tests a producer in three lines, and need not close the queue', async () => {
    const queue = await testQueue();
    void queue.producer.enqueue('mail', { to: 'ada' }, { delay: 60 });
    expect(await queue.jobs('mail')).toMatchObject([{ args: { to: 'ada' }, delay: 60 }]);
  });

  test('fails for a wrong expect in a handler', async () => {
    const queue = await testQueue();
    await queue.producer.enqueue('mail', { to: 'ada' });
    const consumer = new Consumer().job('mail', ({ to }) => expect(to).toBe('grace'));
    await expect(queue.run(consumer)).rejects.toHaveProperty('matcherResult.actual', 'ada');
  });
});
