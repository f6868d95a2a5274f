import type { Outage } from '../cluster.js';
import { SCHEDULES } from '../plan.js';
import { Tally } from '../tally.js';
import type { Faults } from './faults.js';
import type { Ledger, Tick } from './ledger.js';

/** A worker notes a pulse every 100 ms. After a gap this long, the machine was too slow for a tick to be owed. */
const SLOW_MS = 400;

type Span = Pick<Outage, 'from' | 'to'>;
const overlaps = (a: Span, b: Span) => a.from <= b.to && b.from <= a.to;

/** Gives the function that says why a tick may be missed. It is owed within its second, if the one before was calm. */
function excuses({ pulses }: Ledger, outages: Outage[]) {
  const lives = [...pulses.values()].map((times) => ({ from: times[0] ?? 0, to: times.at(-1) ?? 0 }));
  const gaps = [...pulses.values()]
    .flatMap((times) => times.map((to, index) => ({ from: times[index - 1] ?? to, to })))
    .filter(({ from, to }) => to - from > SLOW_MS);
  return (time: number) => {
    const around = { from: time - 1000, to: time + 1000 };
    const isDown = (server: number) => outages.some((outage) => outage.victim === server && overlaps(outage, around));
    if (isDown(0) && isDown(1)) return 'both servers were down';
    if (!lives.some(({ from, to }) => from <= time && to >= around.to)) return 'no worker ran throughout';
    return gaps.some((gap) => overlaps(gap, around)) ? 'the machine was slow' : undefined;
  };
}

/** Each further job for a tick needs a kill, of a server or of a worker, before that job ran. */
function killsDuring(runs: Tick[], time: number, outages: Outage[]) {
  const span = { from: time, to: Math.max(...runs.map(({ ranAt }) => ranAt)) };
  return outages.filter((outage) => overlaps(outage, span)).length;
}

/** Checks every second of `span` for each schedule. A tick's job that only ran twice is not a doubled tick. */
export function auditTicks(ledger: Ledger, outages: Outage[], span: Span, faults: Faults) {
  const excuseFor = excuses(ledger, outages);
  const [fired, missed] = [new Tally(), new Tally()];
  let doubled = 0;
  for (const schedule of SCHEDULES) {
    const ticks = ledger.ticks.filter((tick) => tick.schedule === schedule);
    for (const { scheduledAt, ranAt } of ticks) {
      const onTime = scheduledAt % 1000 === 0 && ranAt >= scheduledAt;
      if (!onTime) faults.add('Ticks at a wrong time', `${schedule} ${scheduledAt}`);
    }
    for (let time = Math.ceil(span.from / 1000) * 1000; time <= span.to; time += 1000) {
      const runs = ticks.filter(({ scheduledAt }) => scheduledAt === time);
      const excuse = excuseFor(time);
      const extra = new Set(runs.map(({ copy }) => copy)).size - 1;
      if (extra >= 0) fired.add(excuse ? 'near an outage' : 'in calm seconds');
      else missed.add(excuse ?? 'with no cause');
      if (extra < 0 && !excuse) faults.add('Ticks missed with no cause', `${schedule} ${time}`);
      if (extra <= 0) continue;
      doubled++;
      if (extra > killsDuring(runs, time, outages)) faults.add('Ticks doubled with no kill', `${schedule} ${time}`);
    }
  }
  return { fired, missed, doubled };
}
