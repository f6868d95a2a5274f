import type { StandardSchemaV1 } from '@standard-schema/spec';
import { invalid } from '../../common/checks.js';
import { SchemaError } from './errors.js';

/** Returns the `schema` option if it is one, or is left out. */
export function checkSchema(schema: StandardSchemaV1 | undefined): StandardSchemaV1 | undefined {
  if (schema === undefined || '~standard' in Object(schema)) return schema;
  throw invalid('schema', 'a Standard Schema', schema);
}

/** What the schema makes of `args`. It rejects with a `SchemaError` if they do not fit. */
export async function validated(schema: StandardSchemaV1, args: unknown): Promise<unknown> {
  const result = await schema['~standard'].validate(args);
  if (result.issues) throw new SchemaError(result.issues);
  return result.value;
}
