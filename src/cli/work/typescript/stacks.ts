import { SourceMap, type SourceMapPayload } from 'node:module';

type Prepare = (error: Error, sites: NodeJS.CallSite[]) => unknown;

const maps = new Map<string, SourceMap>();

/** Notes how the code that runs under the name `file` maps to that file. */
export function addSourceMap(file: string, map: SourceMapPayload): void {
  maps.set(file, new SourceMap(map));
}

// eslint-disable-next-line @typescript-eslint/no-base-to-string -- A call site has a toString of its own.
const textOf = (site: NodeJS.CallSite): string => String(site);

function inSource(site: NodeJS.CallSite): NodeJS.CallSite {
  const [file, line, column] = [site.getFileName() ?? '', site.getLineNumber() ?? 0, site.getColumnNumber() ?? 0];
  const entry = maps.get(file)?.findEntry(line - 1, column - 1);
  if (!entry || !('originalLine' in entry) || !Number.isInteger(entry.originalLine)) return site;
  const [sourceLine, sourceColumn] = [entry.originalLine + 1, entry.originalColumn + 1];
  const replaced: Partial<Record<PropertyKey, () => unknown>> = {
    getLineNumber: () => sourceLine,
    getColumnNumber: () => sourceColumn,
    toString: () => textOf(site).replace(/:\d+:\d+(?=\)?$)/, `:${sourceLine}:${sourceColumn}`),
  };
  // A call site's methods work only on the site itself.
  return new Proxy(site, {
    get: (_site, key) => replaced[key] ?? (Reflect.get(site, key) as (() => unknown) | undefined)?.bind(site),
  });
}

const plainStack: Prepare = (error, sites) =>
  [Error.prototype.toString.call(error), ...sites.map(textOf)].join('\n    at ');

/** Makes every later stack give positions in the sources. Node's own source maps do not cover code that jiti runs. */
export function mapStacks(): void {
  const { prepareStackTrace: prepare = plainStack } = Error as { prepareStackTrace?: Prepare };
  Error.prepareStackTrace = (error, sites) => prepare(error, sites.map(inSource));
}
