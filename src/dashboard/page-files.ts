// The build replaces this module with one that holds the files, so that the dashboard also works from a bundle and from
// CommonJS. This one serves the specs, which run the source.
import { readFile } from 'node:fs/promises';

/** One file of the built page. */
export const pageFile = (name: string): Promise<string> =>
  readFile(new URL(`../../dist/dashboard/page/${name}`, import.meta.url), 'utf8');
