import { PGlite } from '@electric-sql/pglite';

let emptyDataFolder: Promise<Blob> | undefined;

async function initialise() {
  await using db = await PGlite.create();
  return await db.dumpDataDir('none');
}

/** An empty PGlite. Making its files takes seconds, so a process does that once, and copies them. */
export async function newPglite() {
  return PGlite.create({ loadDataDir: await (emptyDataFolder ??= initialise()) });
}
