/** As much of Babel's syntax tree as this file touches. Only the user's own code, and each import, has a location. */
interface Node {
  readonly type: string;
  readonly loc?: unknown;
  readonly source?: unknown;
  readonly callee?: { name?: string };
}

interface Path {
  readonly node: Node;
  getStatementParent(): Path;
}

interface File {
  readonly path: {
    readonly node: { body: Node[] };
    traverse(visitor: Record<string, (path: Path) => void>): void;
  };
}

/** What the imports of a required module call, so that they can be told from its own calls of `require`. */
export const IMPORT_SYNC = 'jitiImportSync';

/**
 * A Babel plugin that adjusts what jiti makes of imports. jiti moves them to the top, as in an ES module. With `inPlace`
 * they go back, as in tsc's CommonJS, where `dotenv.config()` between two imports runs between them.
 */
export function importsPlugin(inPlace: boolean): object {
  const top: Node = { type: 'EmptyStatement' };
  /** An empty statement for the place of each import, by its location. */
  const places = new Map<unknown, Node>();

  function markPlaces({ path }: File): void {
    const { body } = path.node;
    for (const statement of body.filter(({ source }) => inPlace && source)) {
      const place = { type: 'EmptyStatement' };
      places.set(statement.loc, place);
      body.splice(body.indexOf(statement), 0, place);
    }
    body.unshift(top);
  }

  function rewrite({ path }: File): void {
    const { body } = path.node;
    const added = new Set(body.slice(0, body.indexOf(top)));
    path.traverse({
      CallExpression: (call) => {
        const { callee } = call.node;
        if (callee?.name === 'require' && added.has(call.getStatementParent().node)) callee.name = IMPORT_SYNC;
      },
    });

    // What follows an import, as for `export *`, goes with it.
    const statementsAt = new Map([top, ...places.values()].map((place): [Node, Node[]] => [place, []]));
    let place = top;
    for (const statement of added) {
      place = places.get(statement.loc) ?? place;
      statementsAt.get(place)?.push(statement);
    }
    path.node.body = body.slice(added.size).flatMap((statement) => statementsAt.get(statement) ?? statement);
  }

  return { pre: markPlaces, post: rewrite };
}
