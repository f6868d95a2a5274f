// Emitter and node:events take short turns in one process, so that the machine's changing speed meets both alike.
import { percentile } from '../results.js';

const WARM_UP_TURNS = 50;
const TIMED_TURNS = 100;
const TURN_MS = 5;

export async function measure(params) {
  // Each gets a copy of the module, so that V8 optimizes the loop for it alone.
  const load = async (contender) => (await import(`./emit.js?${contender}`)).setUp({ ...params, contender });
  const [ours, theirs] = [await load('emitter'), await load('node')];

  const ratios = [];
  for (let turn = 0; turn < WARM_UP_TURNS + TIMED_TURNS; turn++) {
    ratios.push((await ours.emitsPerMicrosecond(TURN_MS)) / (await theirs.emitsPerMicrosecond(TURN_MS)));
  }
  ours.check();
  theirs.check();
  return { value: percentile(ratios.slice(WARM_UP_TURNS), 0.5) };
}
