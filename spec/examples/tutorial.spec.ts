import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { projectWithServer, root } from '../cli/support.js';

const page = readFileSync(join(root, 'docs/start/tutorial.md'), 'utf8');
const blocks = [...page.matchAll(/^```ts(?: run)?\n\/\/ (\S+)\n([^]*?)^```/gm)];
const files = Object.fromEntries(blocks.map(([, name, code]) => [name!, code!]));

it('takes the files of the tutorial through a job that completes, one that fails, its retry and a second service', async () => {
  const { launch, path, run, start, write } = await projectWithServer(files);
  const jiti = join(root, 'node_modules/jiti/lib/jiti-cli.mjs');
  const signUp = (...args: string[]) => launch(process.execPath, jiti, path('signup.ts'), ...args).ended;

  const worker = start('work', 'worker.ts');
  expect(await signUp('ada@example.com', 'en')).toMatchObject({ code: 0, stdout: 'Enqueued job 1\n' });
  await worker.says('Welcome, ada@example.com!');

  await signUp('bo@example.com', 'fr');
  await worker.says(/failed +mail\.welcome .* attempt 3/);
  expect((await run('failed')).stdout).toContain('No greeting for "fr"');
  expect(await worker.signal('SIGINT')).toMatchObject({ code: 0 });

  const [, before, after] = /change `(.+?)` to `(.+?)`/.exec(page)!;
  write('worker.ts', files['worker.ts']!.replace(before!, after!));
  const fixed = start('work', 'worker.ts');
  expect((await run('retry', '2')).stdout).toBe('Retried 1 job.\n');
  await fixed.says(/Bienvenue, bo@example\.com!\n.* completed .* attempt 3/);

  await run('work', 'billing.ts', '--drain');
  write('signup.ts', `${/Add `(.+?)` at the top/.exec(page)![1]}\n${files['signup.ts']}`);
  expect((await signUp('cy@example.com', 'en')).stdout).toContain('Told billing');
  expect((await run('work', 'billing.ts', '--drain')).stdout).toContain('Opened an account for cy@example.com');
});
