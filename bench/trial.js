// One contender on one case, with fresh servers and in a fresh process.
import { once } from 'node:events';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { start, startLink, startServer, stopAll } from './processes.js';

const here = (path) => fileURLToPath(new URL(path, import.meta.url));

const DEADLINE_MS = 600_000;
const PROFILES = here('../.cache/profiles');

/** The programs that a trial needs, one for each server. */
export async function serversFor({ suite, contender }) {
  if (suite.servers) return suite.servers;
  return suite.queues ? (await import(`./${suite.queues}/${contender}.js`)).servers : [];
}

/** Where a trial's latest CPU profile is kept. */
export const profilePath = ({ name }) => join(PROFILES, `${name.replaceAll('/', '-')}.cpuprofile`);

/** Resolves to the trial's figures by name. Rejects if the contender crashed or its work did not check out. */
export async function runTrial(trial, { profile }) {
  const { suite, testCase, contender } = trial;
  try {
    const { deployed = false } = suite;
    const directPorts = [];
    for (const program of await serversFor(trial))
      directPorts.push(await startServer(program, { persistent: deployed }));
    const ports = deployed ? await Promise.all(directPorts.map(startLink)) : directPorts;
    const own = testCase.paramsOf?.[contender];
    const params = { queue: contender, largeArgs: deployed, ...testCase.params, ...own, contender, ports, directPorts };

    // What is not measured runs here, so that it leaves nothing in the contender's heap or profile.
    await (await import(`./work/${suite.work}.js`)).prepare?.(params);

    const profiling = ['--cpu-prof', `--cpu-prof-dir=${PROFILES}`, `--cpu-prof-name=${basename(profilePath(trial))}`];
    const child = start(
      process.execPath,
      ['--expose-gc', ...(profile ? profiling : []), here('child.js'), suite.work, JSON.stringify(params)],
      { stdio: ['ignore', 'inherit', 'inherit', 'ipc'], timeout: DEADLINE_MS },
    );
    let figures;
    child.on('message', (message) => (figures = message));
    const [code, signal] = await once(child, 'close');
    if (code !== 0 || !figures) throw new Error(`${trial.name} failed: its process ended with ${signal ?? code}.`);
    return figures;
  } finally {
    await stopAll();
  }
}
