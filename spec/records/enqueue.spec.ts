import { Outbox } from 'signalstalk/outbox';
import { expect, it } from 'vitest';
import { newTableName } from '../outbox/support/setup.js';
import { describeEachOrm } from './support/each-orm.js';

describeEachOrm((open) => {
  it.each([
    [{ transaction: null }, 'enqueue() has no option "transaction".'],
    [{ dealy: 5 }, 'no option "dealy"'],
    [5, 'options must be an object, not 5.'],
  ])('refuses %j as the options of enqueue, at once or from a function', async (options, message) => {
    const orm = await open();
    const outbox = new Outbox({ database: orm.database, table: newTableName() });
    await outbox.migrate();
    const enqueue = (given: unknown) => orm.lifecycle().enqueue('create', outbox, 'job', () => ({}), given as never);
    expect(() => enqueue(options)).toThrow(message);
    enqueue(() => options);
    await expect(orm.create('a')).rejects.toThrow(message);
  });
});
