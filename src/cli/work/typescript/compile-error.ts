/** A mistake in a source or a tsconfig file. The message says where it is, and the stack is of no use. */
export class CompileError extends Error {
  override readonly name = 'CompileError';
}
