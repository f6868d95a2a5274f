import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { PGlite } from '@electric-sql/pglite';

const manifest = new URL('../../node_modules/@electric-sql/pglite/package.json', import.meta.url);
const { version } = JSON.parse(readFileSync(manifest, 'utf8')) as { version: string };
const cache = new URL('../../.cache/', import.meta.url);
const emptyDatabase = new URL(`pglite-${version}.tar`, cache);

/** An empty PGlite. Making its files takes seconds, so they are kept in `.cache`. */
export async function newPglite() {
  if (existsSync(emptyDatabase)) return PGlite.create({ loadDataDir: new Blob([readFileSync(emptyDatabase)]) });
  const db = await PGlite.create();
  const mine = new URL(`pglite-${process.pid}.part`, cache);
  mkdirSync(cache, { recursive: true });
  writeFileSync(mine, Buffer.from(await (await db.dumpDataDir('none')).arrayBuffer()));
  // Another process may be doing the same.
  renameSync(mine, emptyDatabase);
  return db;
}
