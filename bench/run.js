// The benchmark's command: picks the trials, runs them in interleaved rounds and reports.
import { parseArgs } from 'node:util';
import { groups } from './groups.js';
import { serverVersion } from './processes.js';
import { hottest } from './report/profile.js';
import { writePage } from './report/page.js';
import { tables } from './report/tables.js';
import { Results } from './results.js';
import { profilePath, runTrial, serversFor } from './trial.js';

const USAGE = `Usage: npm run bench -- [suite[/case[/contender]]]... [options]

Each part of a filter is a name, a list with commas, or "all": jobs/16,64/signalstalk,bullmq or emit/all/signal,node
The filters "deployed", "loopback", "emitting", "events" and "limits" each stand for a group of suites.

  --rounds N   how many times each contender runs (default 5, or 1 with --profile)
  --profile    run under --cpu-prof, print the hottest functions and keep the profiles in .cache/profiles
  --write      rewrite the results in performance.md: all after a full run, or one group's after its suites
  --list       print the names of the chosen trials, and run nothing
  --help       print this

With BENCH_DIST set to the dist folder of another build, the deployed and loopback job rows measure that build.`;

const allTrials = groups
  .flatMap(({ suites }) => suites)
  .flatMap((suite) =>
    suite.cases.flatMap((testCase) =>
      (testCase.contenders ?? Object.keys(suite.contenders)).map((contender) => ({
        name: `${suite.id}/${testCase.id}/${contender}`,
        suite,
        testCase,
        contender,
      })),
    ),
  );

function select(filters) {
  const chosen = new Set(filters.length === 0 ? allTrials : []);
  const suitesOf = (filter) => groups.find(({ id }) => id === filter)?.suites.map(({ id }) => id);
  for (const filter of filters.flatMap((each) => suitesOf(each) ?? each)) {
    let found = allTrials;
    for (const [depth, part] of filter.split('/').entries()) {
      if (part === 'all') continue;
      found = part.split(',').flatMap((word) => {
        const named = found.filter(({ name }) => name.split('/')[depth] === word);
        if (named.length === 0) throw new Error(`Nothing is called "${word}" in "${filter}". --list prints the names.`);
        return named;
      });
    }
    for (const trial of found) chosen.add(trial);
  }
  return allTrials.filter((trial) => chosen.has(trial));
}

const trialsOf = ({ suites }, trials) => trials.filter(({ suite }) => suites.includes(suite));

function readArguments() {
  const flag = { type: 'boolean' };
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: { rounds: { type: 'string' }, profile: flag, write: flag, list: flag, help: flag },
  });
  const rounds = Number(values.rounds ?? (values.profile ? 1 : 5));
  if (!Number.isInteger(rounds) || rounds < 1) throw new Error('--rounds takes a whole number, at least 1.');
  const trials = select(positionals);
  const isPartial = (group) => ![0, trialsOf(group, allTrials).length].includes(trialsOf(group, trials).length);
  if (values.write && (values.profile || groups.some(isPartial))) {
    const commands = groups.map(({ command }) => `\n  ${command}`).join('');
    throw new Error(`--write publishes whole groups of suites, and takes no --profile. Run one of:${commands}`);
  }
  if (values.write && process.env.BENCH_DIST) throw new Error('--write publishes this build, so unset BENCH_DIST.');
  return { ...values, rounds, trials };
}

/** One round. The contenders of a case run back to back, and a different one goes first each time. */
function schedule(trials, round) {
  const due = trials.filter(({ suite }) => round === 0 || !suite.once);
  return [...new Set(due.map(({ testCase }) => testCase))].flatMap((testCase) => {
    const rivals = due.filter((trial) => trial.testCase === testCase);
    return rivals.map((_, index) => rivals[(index + round) % rivals.length]);
  });
}

async function serverVersions(trials) {
  const programs = new Set((await Promise.all(trials.map(serversFor))).flat());
  return [...programs].map((program) => `${program} ${serverVersion(program)}`);
}

async function benchmark({ trials, rounds, profile, write }) {
  // Before any trial, so that a missing program shows at once.
  const chosen = [];
  for (const group of groups) {
    const own = trialsOf(group, trials);
    if (own.length > 0) chosen.push({ group, servers: await serverVersions(own) });
  }

  const results = new Results();
  for (let round = 0; round < rounds; round++) {
    for (const trial of schedule(trials, round)) {
      const figures = await runTrial(trial, { profile });
      results.add(trial.name, figures);
      const shown = Object.values(figures).map((figure) => Number(figure.toPrecision(4)));
      console.error(`round ${round + 1}  ${trial.name.padEnd(36)} ${shown.join(', ')} ${trial.suite.unit ?? ''}`);
    }
  }

  for (const { group } of chosen) console.log(`\n${await tables(results, group.suites)}`);
  if (profile) for (const trial of trials) console.log(hottest(profilePath(trial)));
  if (write) for (const { group, servers } of chosen) await writePage(results, group, { rounds, servers });
  console.error(`Took ${Math.round(process.uptime())} s.`);
}

let options;
try {
  options = readArguments();
} catch (error) {
  console.error(`${error.message}\n\n${USAGE}`);
  process.exit(2);
}

try {
  if (options.help) console.log(USAGE);
  else if (options.list) console.log(options.trials.map(({ name }) => name).join('\n'));
  else await benchmark(options);
} catch (error) {
  console.error(error.message);
  process.exit(1);
}
