import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { clientsOf, embeddedServer } from '../../support/queues.js';

const LONG = '(1),'.repeat(50_000);

/** Has a job fail with each of `thrown`, and gives what is listed for each. */
async function recorded(thrown: unknown[], maxJobSize?: number) {
  const clients = clientsOf(await embeddedServer({ maxJobSize }));
  await clients.producer().enqueueAll(thrown.map((_, args) => ({ name: 'a', args })));
  const consumer = clients.consumer({ attempts: 1 });
  await consumer.job('a', (index) => Promise.reject(thrown[index as number])).drain();
  const { jobs } = await clients.admin().failed({ limit: 1000 });
  return { clients, errors: jobs.toSorted((a, b) => a.id - b.id).map(({ error }) => error) };
}

function topFrame(message: string, cause?: unknown) {
  return new Error(message, { cause });
}

function selfish() {
  const error = new AggregateError([]);
  error.errors.push(error, error, 'the other');
  return error;
}

const chain = (length: number): Error =>
  length === 0 ? new Error('the root cause') : new Error(`layer ${length} ${LONG}`, { cause: chain(length - 1) });

describe('a failure record', () => {
  it.each<[string, unknown, string[]]>([
    ['the frames and the cause behind a long message', topFrame(LONG, new Error('deadlock')), ['topFrame', 'deadlock']],
    ['the frames behind a message that has frames', topFrame(`x${'\n    at y'.repeat(9000)}`), ['topFrame']],
    ['the frames of a cause with a long message', new Error('outer', { cause: topFrame(LONG) }), ['topFrame']],
    ['the end of a long chain of causes', chain(40), ['layer 40', 'layer 39', 'more errors', 'the root cause']],
    [
      'the errors inside an AggregateError',
      new AggregateError([new Error(LONG), 'a text', new Error('b', { cause: new Error('inner') })], 'All failed'),
      ['a text', 'Error: b', 'inner'],
    ],
    [
      'the one error that differs from a hundred',
      new AggregateError(
        Array.from({ length: 100 }, (_, n) => new Error(n === 50 ? 'odd one' : 'same')),
        'All failed',
      ),
      ['odd one'],
    ],
    [
      'the code within an object, and its keys',
      { log: LONG, response: { error: { code: 'declined' } } },
      ['declined', 'log'],
    ],
    ['the status of an object with a message', { message: 'refused', status: 422 }, ['422']],
    ['the status of an object with a stack', { message: 'x', stack: 'x\n    at far', status: 422 }, ['422', 'at far']],
    [
      'the errors inside a renamed AggregateError',
      Object.assign(new AggregateError(['a text'], 'x'), { name: 'Mine' }),
      ['a text'],
    ],
    ['an AggregateError that is among its own errors', selfish(), ['the other']],
    ['the message within an object as a cause', new Error('x', { cause: { error: { message: 'deep' } } }), ['deep']],
    ['the code of a cause', new Error('x', { cause: Object.assign(new Error('y'), { code: 40001 }) }), ['40001']],
    [
      'the message of a cause whose stack lacks it',
      new Error('x', { cause: Object.assign(new Error(), { message: 'set later', stack: 'Error\n    at z' }) }),
      ['set later', 'at z'],
    ],
  ])('keeps %s', async (_title, thrown, words) => {
    const [error] = (await recorded([thrown])).errors;
    for (const word of words) expect(error!.stack ?? error!.message).toContain(word);
  });

  it('keeps a numeric code as text, which is what every release reads', async () => {
    const { errors } = await recorded([Object.assign(new Error('x'), { code: 11000 }), { code: 0 }]);
    expect(errors.map(({ code }) => code)).toEqual(['11000', '0']);
  });

  it('gives a long message the room that the rest does not need', async () => {
    const [error] = (await recorded([new Error(LONG)])).errors;
    expect(error!.message.length).toBeGreaterThan(2000);
  });

  it("leaves out an error's other properties, which may hold secrets", async () => {
    const { errors } = await recorded([Object.assign(new Error('x'), { config: { token: 'hunter2' } })]);
    expect(JSON.stringify(errors)).not.toContain('hunter2');
  });

  it.each([300, 65_535])('is stored and listed whatever was thrown, on a server of %i bytes', async (maxJobSize) => {
    const text = fc.tuple(fc.string({ unit: 'binary' }), fc.nat(900)).map(([piece, times]) => piece.repeat(times));
    const field = fc.oneof(text, fc.anything({ withBigInt: true }));
    const { thrown } = fc.letrec((tie) => ({
      thrown: fc.oneof(
        { maxDepth: 3 },
        field,
        fc.record(
          {
            name: field,
            message: field,
            code: field,
            stack: field,
            cause: tie('thrown'),
            errors: fc.array(tie('thrown')),
          },
          { requiredKeys: [] },
        ),
      ),
    }));
    const { errors } = await recorded(fc.sample(thrown, { seed: 3, numRuns: 200 }), maxJobSize);
    expect(errors).toHaveLength(200);
    for (const error of errors) expect(Buffer.byteLength(JSON.stringify(error))).toBeLessThan(8192);
  });
});

it('cuts the log line of a failure', async () => {
  const { clients } = await recorded([new Error(LONG), new Error('\n'.repeat(5000))]);
  expect(clients.logged).toHaveLength(2);
  for (const line of clients.logged) expect(line).toMatch(/^signalstalk: Job .{1900,2000}…$/);
});
