// Works the same jobs, with keys and without, in a table whose other rows the contender names.
import { percentile } from '../results.js';
import { TABLE } from '../sql-queues/signalstalk.js';
import { fill, openQueue, workAll } from './outbox-jobs.js';
import { addHeld, addKept } from './outbox-others.js';

/** A large table takes too long to make for each round, so the repeats are here. */
const PASSES = 3;

export async function measure(params) {
  const { contender, timed, keys } = params;
  const queue = await openQueue({ ...params, contender: 'signalstalk' });
  if (contender === 'kept') await addKept(queue, params);
  const planning = contender === 'held' ? await addHeld(queue, params) : {};
  const others = contender === 'held' ? params.others : 0;
  const [{ last }] = (await queue.pool.query(`SELECT max(seq) AS last FROM ${TABLE}`)).rows;

  async function pass(keyCount) {
    await fill(queue, timed, keyCount);
    const figures = await workAll(queue, timed, { others });
    await queue.pool.query(`DELETE FROM ${TABLE} WHERE seq > $1`, [last]);
    return figures;
  }

  // The warm-up has keys, since such jobs go through every part of the relay.
  await pass(keys);
  const [plain, keyed] = [[], []];
  for (let count = 0; count < PASSES; count++) {
    plain.push(await pass());
    keyed.push(await pass(keys));
  }

  const median = (passes, figure) =>
    percentile(
      passes.map((each) => each[figure]),
      0.5,
    );
  return {
    plain: median(plain, 'rate'),
    keyed: median(keyed, 'rate'),
    plainCpu: median(plain, 'cpu'),
    keyedCpu: median(keyed, 'cpu'),
    ...planning,
  };
}
