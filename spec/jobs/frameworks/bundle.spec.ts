import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { expect, it } from 'vitest';

/** The files of these codecs that add anything to a bundle of these exports. */
async function filesFor(names: string) {
  const resolveDir = fileURLToPath(new URL('../../../src/jobs', import.meta.url));
  const { metafile } = await build({
    stdin: { contents: `export { ${names} } from './index.ts';`, resolveDir },
    ...{ bundle: true, write: false, metafile: true },
    platform: 'node',
    format: 'esm',
    packages: 'external',
  });
  const inputs = Object.values(metafile.outputs).flatMap((output) => Object.entries(output.inputs));
  return inputs.filter(([path, { bytesInOutput }]) => path.includes('/frameworks/') && bytesInOutput > 0);
}

it('leaves the codecs of frameworks out of a bundle that does not use them', async () => {
  expect(await filesFor('Producer, Consumer, Admin')).toEqual([]);
  expect(await filesFor('laravelCodec')).not.toEqual([]);
});
