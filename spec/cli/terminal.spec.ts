import { describe, expect, it } from 'vitest';
import { full } from '../support/tiers.js';
import { noScript, terminal } from './support.js';

const GREEN = '\x1b[32m';

describe.skipIf(noScript)('on a terminal', () => {
  it('uses colour, but not with NO_COLOR and never in a pipe', async () => {
    const { onTerminal, run, env } = await terminal();
    env.FORCE_COLOR = '1';
    expect((await onTerminal('stats').ended).stdout).toContain(`${GREEN}up`);
    expect((await run('stats')).stdout).not.toContain('\x1b');
    env.NO_COLOR = '1';
    const { stdout } = await onTerminal('stats').ended;
    expect(stdout).toContain('SERVER');
    expect(stdout).not.toContain('\x1b');
  });

  it('redraws the table, and gives the screen back on Ctrl-C', async () => {
    const { onTerminal, wire } = await terminal();
    const watch = onTerminal('stats --watch');
    await watch.says('No tube');
    await wire.put('task', '');
    await watch.says('task');
    watch.child.stdin.write('\x03');
    const { code, stdout } = await watch.ended;
    expect(stdout.startsWith('\x1b[?1049h')).toBe(true);
    expect(stdout.endsWith('\x1b[?25h\x1b[?1049l')).toBe(true);
    expect(code).toBe(0);
  });

  it('cuts the table to fit a small window', async () => {
    const { launch, wire } = await terminal();
    for (const tube of ['a', 'b', 'c']) await wire.put(tube, '');
    const line = 'stty cols 30 rows 9; exec "$NODE" "$BIN" stats --watch';
    await launch('script', '-qec', line, '/dev/null').says(
      /TUBE {2}READY {2}RUNNING {2}DELAYED…\r\n.*a .*\r\n.*… 2 more lines/,
    );
  });

  it('shows the progress of a large file, and clears it', full, async () => {
    const { onTerminal, write, wire } = await terminal();
    await wire.send('watch task');
    write('jobs.jsonl', '["task"]\n'.repeat(100_000));
    const { stdout } = await onTerminal('enqueue --file jobs.jsonl').ended;
    expect(stdout).toMatch(/Storing +[█░]+ +\d+% [\d,]+ of 100,000 jobs/);
    expect(stdout.endsWith('\r\x1b[2KStored 100,000 jobs.\r\n')).toBe(true);
  });
});
