/** As much of Babel's syntax tree as this file touches. */
interface Node {
  readonly type: string;
  readonly loc?: unknown;
  readonly left?: Node;
  readonly right?: Node;
  body?: object;
}

interface File {
  readonly path: { traverse(visitor: Record<string, (path: { node: Node }) => void>): void };
}

/**
 * jiti adds the decorator `Reflect.metadata?.(…) || (t => t)` to each decorated member. Without reflect-metadata, the
 * arrow's result, which is the prototype, replaces the member's descriptor. So the arrow must return nothing.
 */
function emptyTheFallback({ node: { left, right, loc } }: { node: Node }): void {
  // Only the user's own code has a location.
  if (loc || left?.type !== 'OptionalCallExpression' || right?.type !== 'ArrowFunctionExpression') return;
  right.body = { type: 'BlockStatement', body: [], directives: [] };
}

/** A Babel plugin that repairs jiti's decorators, and calls `onDecorator` for each one in the source. */
export function decoratorsPlugin(onDecorator: () => void): object {
  return {
    pre: ({ path }: File) => path.traverse({ Decorator: onDecorator }),
    post: ({ path }: File) => path.traverse({ LogicalExpression: emptyTheFallback }),
  };
}
