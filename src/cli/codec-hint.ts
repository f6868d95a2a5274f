import { tryDecode } from '../jobs/internal/index.js';
import { type CodecName, CODECS } from './codecs.js';
import { note } from './output.js';

interface ListedJob {
  readonly args: unknown;
  readonly body: string;
}

/** A codec that can read the job, if the one in use cannot. */
function betterCodec({ args, body }: ListedJob, used: CodecName = 'rich'): string | undefined {
  if (args !== undefined) return undefined;
  return Object.entries(CODECS).find(
    ([name, codec]) => name !== used && name !== 'stalker' && tryDecode(codec, Buffer.from(body)),
  )?.[0];
}

/** The names of the codecs that some of these jobs were plainly written with, other than the one in use. */
export const otherCodecs = (jobs: readonly ListedJob[], used: CodecName | undefined): string[] =>
  jobs.flatMap((job) => betterCodec(job, used) ?? []);

/** Points to each of these codecs once. */
export function hintAtCodecs(names: Iterable<string>): void {
  for (const name of new Set(names)) note(`A job here is in the ${name} format. To read it, use --codec ${name}.`);
}
