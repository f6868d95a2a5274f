import { inject, it, type ProvidedContext, type TestOptions } from 'vitest';

/**
 * The options of a spec or suite that `npm test` leaves to `npm run test:full`: one more dialect, server or variant of
 * a feature that `npm test` has covered, or an input so large that it takes seconds.
 */
export const full: TestOptions = { tags: ['full'] };

/** The same for one that needs these outside programs. It is skipped where one is missing. */
export const needs = (...tools: (keyof ProvidedContext)[]): TestOptions =>
  // With `skip: false`, a suite would undo the `skipIf` of each spec in it.
  tools.every((tool) => inject(tool)) ? full : { ...full, skip: true };

type Arguments<Case> = Case extends readonly unknown[] ? [...Case] : [Case];

/** `it.each` for cases that each cost a process. `npm test` runs the first `quick` of them. */
export function eachCase<Case extends readonly unknown[] | [unknown] | string | number>(
  quick: number,
  cases: readonly Case[],
) {
  return (title: string, spec: (...args: Arguments<Case>) => Promise<void>) => {
    const run = spec as (...args: unknown[]) => Promise<void>;
    it.each(cases.slice(0, quick))(title, run);
    it.each(cases.slice(quick))(title, full, run);
  };
}
