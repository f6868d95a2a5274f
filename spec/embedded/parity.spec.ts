import fc from 'fast-check';
import { once } from 'node:events';
import { startServer } from 'signalstalk/embedded';
import { describe, expect, it } from 'vitest';
import { serverProcess } from '../support/servers.js';
import { needs } from '../support/tiers.js';
import { Wire, type WireReply } from '../support/wire.js';
import { CONNECTIONS, MAX_JOB_SIZE, scripts, type Step } from './scripts.js';

// For a deeper search: PARITY_SEED=7 PARITY_RUNS=2000 npx vitest run spec/embedded/parity --testTimeout 0
const seed = Number(process.env.PARITY_SEED ?? 1);
const numRuns = Number(process.env.PARITY_RUNS ?? 40);

/** A reply as text, with only the form left of what depends on the moment or the process. */
function comparable({ line, body }: WireReply) {
  const text = body.toString('latin1');
  if (!line.startsWith('OK ')) return `${line}\n${text}`;
  if (text.startsWith('---\n- ')) return text.split('\n').sort().join('\n');
  return (
    text
      .replace(/^(age|uptime|pid): \d+$/gm, '$1')
      .replace(/^(rusage-.time): \d+\.\d{6}$/gm, '$1')
      .replace(/^id: [\da-f]{16}$/m, 'id')
      .replace(/^(.*time-left): (\d+)$/m, (_, key: string, left: string) => `${key} ${Math.ceil(Number(left) / 1000)}`)
      // Connections that probe whether beanstalkd is up count too.
      .replace(/^total-connections: \d+$/m, 'total-connections')
  );
}

/**
 * Plays a script and returns every reply. Each step has taken effect before the next begins. One connection at most is
 * blocked at a time, since the two servers choose differently among several.
 */
async function play(address: string, script: Step[]) {
  const transcript: string[] = [];
  const observer = await Wire.open(address);
  const open = async () => {
    const wire = await Wire.open(address);
    await wire.send('list-tube-used');
    return wire;
  };
  const wires = await Promise.all(Array.from({ length: CONNECTIONS }, open));
  let blocked: { wire: Wire; reply: Promise<WireReply> } | undefined;
  let reserves = 0;

  const write = (wire: Wire, text: string) => wire.socket.write(text, 'latin1');
  const note = (request: string, reply: WireReply) => transcript.push(`${request} -> ${comparable(reply)}`);
  // How often the observer has to ask is a matter of timing, so the count of `stats` commands is left out below.
  const observe = async () => {
    const stats = (await observer.stats())!;
    reserves = Number(stats['cmd-reserve']) + Number(stats['cmd-reserve-with-timeout']);
    return stats['current-waiting'] === '1';
  };

  for (const step of script) {
    const wire = wires[step.connection]!;
    if (step.kind === 'reconnect') {
      if (step.how === 'half-close' || wire === blocked?.wire) wire.socket.end();
      else write(wire, 'quit\r\n');
      await once(wire.socket, 'close');
      wires[step.connection] = await open();
    } else if (step.kind === 'send' && wire !== blocked?.wire) {
      write(wire, step.requests.join(''));
      for (const request of step.requests) note(request, await wire.read());
    } else if (step.kind === 'reserve' && !blocked) {
      const before = reserves;
      write(wire, step.request);
      blocked = { wire, reply: wire.read() };
      while (reserves === before) await observe();
    }
    if (!(await observe()) && blocked) {
      note('the blocked reserve', await blocked.reply);
      blocked = undefined;
    }
  }

  for (const request of ['stats', 'list-tubes', 'stats-tube default', 'stats-tube a', 'stats-job 1', 'stats-job 2']) {
    note(request, await observer.send(request));
  }
  for (const wire of [observer, ...wires]) wire.socket.destroy();
  return transcript.map((entry) => entry.replace(/^cmd-stats: \d+$/m, 'cmd-stats'));
}

describe('the embedded server beside beanstalkd', needs('beanstalkd'), () => {
  it('gives the same replies to the same commands, well-formed or not, over several connections', async () => {
    const property = fc.asyncProperty(scripts, async (script) => {
      await using embedded = await startServer({ maxJobSize: MAX_JOB_SIZE });
      const real = await serverProcess({ maxJobSize: MAX_JOB_SIZE });
      try {
        const [actual, expected] = await Promise.all([play(embedded.address, script), play(real.address, script)]);
        expect(actual).toEqual(expected);
      } finally {
        await real.close();
      }
    });
    await fc.assert(property, { seed, numRuns });
  });
});
