import type { StandardSchemaV1 } from '@standard-schema/spec';
import { brand } from '../../common/brand.js';

/**
 * Decides whether a record is valid: a function that throws or rejects for an invalid one (what it returns is ignored),
 * or a Standard Schema (whose output is not copied to the record).
 */
export type Validator<R> = ((record: R) => unknown) | StandardSchemaV1;

/** A record failed the Standard Schema given as `validate`. */
export class InvalidRecordError extends Error {
  override readonly name = 'InvalidRecordError';
  /** Stable across versions. */
  readonly code = 'INVALID_RECORD';
  /** What the schema found, as it reported it. */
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

/** Turns either kind of validator into a function that throws or rejects for an invalid record. */
export function toCheck<R>(validate: Validator<R> = () => undefined): (record: R) => unknown {
  // Some schemas are functions too, which return their errors when called.
  const schema = (validate as Partial<StandardSchemaV1> | null)?.['~standard'];
  if (schema) {
    return async (record) => {
      const { issues } = await schema.validate(record);
      if (issues) throw new InvalidRecordError(issues);
    };
  }
  if (typeof validate === 'function') return validate;
  throw new TypeError(
    'The validate option must be a function that throws for an invalid record, or a Standard Schema.',
  );
}
