import { buildSync } from 'esbuild';
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';

/** The commit of the last release, whose workers must run beside today's. */
export const RELEASE = '0db4a00477b4ae6ffee3879a5ed08f825f45ef18';

const root = fileURLToPath(new URL('../..', import.meta.url));

function sourceOfRelease() {
  try {
    return execFileSync('git', ['archive', RELEASE, 'src'], { cwd: root, maxBuffer: 2 ** 26, stdio: 'pipe' });
  } catch {
    return undefined;
  }
}

/**
 * Builds the last release's `signalstalk/jobs` in `folder`, from git's history, and gives the URL to import. A shallow
 * clone or an archive has no such history, and gives undefined.
 */
export function buildRelease(folder: string) {
  const input = sourceOfRelease();
  if (!input) {
    console.error(`Commit ${RELEASE} is not here, so today's build stands in for the last release.`);
    console.error('To soak with that release, use a full clone, or run git fetch --unshallow.');
    return undefined;
  }
  execFileSync('tar', ['-xf', '-', '-C', folder], { input });
  const outfile = join(folder, 'release.cjs');
  buildSync({
    entryPoints: [join(folder, 'src/jobs/index.ts')],
    nodePaths: [join(root, 'node_modules')],
    outfile,
    bundle: true,
    platform: 'node',
    // Node warns of fivebeans' use of Buffer() once that code is outside node_modules.
    banner: { js: 'process.noDeprecation = true;' },
  });
  return pathToFileURL(outfile).href;
}
