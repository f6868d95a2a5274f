import type { StandardSchemaV1 } from '@standard-schema/spec';
import { brand } from '../../common/brand.js';

/**
 * Decides whether a record is valid: a Standard Schema (whose output is not copied to the record), or a function. The
 * function returns nothing, `true` or an empty list for a valid record. For an invalid one it throws, or returns
 * `false` or a list of errors. It may be async. Any other result rejects the save with a TypeError.
 */
export type Validator<R> = ((record: R) => Verdict | PromiseLike<Verdict>) | StandardSchemaV1;

/** What a `validate` function may give. A list holds the errors. */
// eslint-disable-next-line @typescript-eslint/no-invalid-void-type -- a function that only throws is declared so
type Verdict = void | boolean | readonly unknown[];

/** A record failed the Standard Schema given as `validate`, or the function returned `false` or a list of errors. */
export class InvalidRecordError extends Error {
  override readonly name = 'InvalidRecordError';
  /** Stable across versions. */
  readonly code = 'INVALID_RECORD';
  /** What a schema found, as it reported it. Of a function's errors, only the messages and paths. */
  readonly issues: readonly StandardSchemaV1.Issue[];

  constructor(issues: readonly StandardSchemaV1.Issue[], options?: ErrorOptions) {
    super(`The record is invalid: ${issues.map(describe).join('; ')}`, options);
    this.issues = issues;
  }
}

brand({ InvalidRecordError });

function describe({ path = [], message }: StandardSchemaV1.Issue): string {
  const keys = Array.from(path, (step) => String(typeof step === 'object' ? step.key : step));
  return keys.length > 0 ? `${keys.join('.')}: ${message}` : message;
}

/** One error of a list: a message, an object with a `message`, or one of class-validator's, with the rest. */
interface ListedError {
  message?: unknown;
  path?: unknown;
  property?: PropertyKey;
  constraints?: Record<string, string>;
  children?: unknown;
}

/** Copies only messages and paths, since class-validator's errors also hold the whole record. */
function issuesOf(error: unknown, parent: PropertyKey[] = []): StandardSchemaV1.Issue[] {
  if (typeof error === 'string') return [{ message: error, path: parent }];
  const { message, path: steps, property, constraints, children } = Object(error) as ListedError;
  const path = parent.concat(property ?? (Array.isArray(steps) ? (steps as PropertyKey[]) : []));
  const messages = typeof message === 'string' ? [message] : Object.values(constraints ?? {});
  const inner: unknown[] = Array.isArray(children) ? children : [];
  const issues = [...messages, ...inner].flatMap((each) => issuesOf(each, path));
  return issues.length > 0 ? issues : [{ message: 'is not valid', path }];
}

function checkVerdict(verdict: unknown): void {
  if (verdict === undefined || verdict === true) return;
  if (verdict === false) throw new InvalidRecordError([{ message: 'validate returned false' }]);
  if (!Array.isArray(verdict)) {
    // A parsed record cannot be told from a map of errors, nor a value from a message.
    const kind = verdict === null ? 'null' : typeof verdict;
    throw new TypeError(`validate must return nothing, a boolean or a list of errors, not ${kind}.`);
  }
  if (verdict.length > 0) throw new InvalidRecordError(verdict.flatMap((error) => issuesOf(error)));
}

/** Turns either kind of validator into a function that throws or rejects for an invalid record. */
export function toCheck<R>(validate: Validator<R> = () => true): (record: R) => unknown {
  // Some schemas are functions too, which return their errors when called.
  const schema = (validate as Partial<StandardSchemaV1> | null)?.['~standard'];
  if (schema) {
    return async (record) => {
      const { issues } = await schema.validate(record);
      if (issues) throw new InvalidRecordError(issues);
    };
  }
  if (typeof validate === 'function') return async (record) => checkVerdict(await validate(record));
  throw new TypeError('The validate option must be a function or a Standard Schema.');
}
