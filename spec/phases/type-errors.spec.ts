import { fileURLToPath } from 'node:url';
import ts from 'typescript';
import { expect, it } from 'vitest';
import { full } from '../support/tiers.js';

function errorsOf(text: string): string[] {
  const file = fileURLToPath(new URL('program.ts', import.meta.url));
  const options = { strict: true, types: [], module: ts.ModuleKind.NodeNext, target: ts.ScriptTarget.ES2023 };
  const host = ts.createCompilerHost(options);
  host.readFile = (name) => (name === file ? text : ts.sys.readFile(name));
  const program = ts.createProgram([file], options, host);
  const errors = program.getSemanticDiagnostics(program.getSourceFile(file));
  return errors.map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, ' '));
}

it("lists the real names in the compiler's error for a misspelt event", full, () => {
  const calls = [
    ...['emit', 'emit$', 'emitAsync', 'off', 'signal', 'listenerCount'].map((method) => `${method}('plaecd')`),
    ...['around', 'before', 'on', 'once', 'after', 'addListener'].map((method) => `${method}('plaecd', () => 1)`),
  ];
  const errors = errorsOf(`
    import { Emitter } from '../../src/index.js';
    interface Events { placed: [id: number]; paid: [] }
    ${calls.map((call) => `new Emitter<Events>().${call};`).join('\n')}
  `);
  expect(errors).toEqual(calls.map((): unknown => expect.stringContaining(`"placed" | "paid"`)));
});
