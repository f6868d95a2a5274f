import { InvalidArgumentError, Option } from 'commander';
import { fivebeansCodec, stalkerCodec } from '../jobs/format/codecs.js';
import type { Codec } from '../jobs/types.js';

const CODECS = {
  stalker: stalkerCodec,
  fivebeans: fivebeansCodec,
} satisfies Record<string, Codec>;

/** What `--codec` takes. */
export type CodecName = keyof typeof CODECS;

const NAMES = Object.keys(CODECS).join(', ');

/** The codec that `--codec` named. Undefined without the flag, so that another default can apply. */
export function codecNamed(name: CodecName | undefined): Codec | undefined {
  return name && CODECS[name];
}

/** `--codec`. `fallback` is the default, as the help words it. */
export function codecOption(fallback = 'stalker'): Option {
  return new Option('--codec <name>', `the format of jobs' bodies: ${NAMES} (default: ${fallback})`).argParser(
    (name) => {
      if (Object.hasOwn(CODECS, name)) return name;
      throw new InvalidArgumentError(`Give one of ${NAMES}.`);
    },
  );
}
