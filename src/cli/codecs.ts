import { InvalidArgumentError, Option } from 'commander';
import {
  backburnerCodec,
  type Codec,
  fivebeansCodec,
  laravelCodec,
  richCodec,
  stalkerCodec,
  symfonyCodec,
  symfonyPhpCodec,
} from '../jobs/index.js';
import { tryDecode } from '../jobs/internal/index.js';
import { note } from './output.js';

/** The codecs that come with signalstalk. */
const CODECS = {
  rich: richCodec,
  stalker: stalkerCodec,
  fivebeans: fivebeansCodec,
  laravel: laravelCodec,
  symfony: symfonyCodec,
  'symfony-php': symfonyPhpCodec,
  backburner: backburnerCodec,
} satisfies Record<string, Codec>;

/** What `--codec` takes. */
export type CodecName = keyof typeof CODECS;

const NAMES = Object.keys(CODECS).join(', ');

/** The codec that `--codec` named. Undefined without the flag, so that another default can apply. */
export function codecNamed(name: CodecName | undefined): Codec | undefined {
  return name && CODECS[name];
}

/** `--codec`. `fallback` is the default, as the help words it. */
export function codecOption(fallback = 'rich'): Option {
  return new Option('--codec <name>', `the format of jobs' bodies: ${NAMES} (default: ${fallback})`).argParser(
    (name) => {
      if (Object.hasOwn(CODECS, name)) return name;
      throw new InvalidArgumentError(`Give one of ${NAMES}.`);
    },
  );
}

/** `--codec` for a command that shows and writes no body, so that a script can give every command the same flags. */
export const idleCodecOption = (): Option => codecOption().hideHelp();

/** A command to suggest, in quotes, with the codec that this one was given. */
export const followUp = (words: string, name: CodecName | undefined): string =>
  `"signalstalk ${words}${name ? ` --codec ${name}` : ''}"`;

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
