/**
 * Makes an import wait for a file that is still loading, as Node does. jiti would hand out its unfinished exports, or
 * run it a second time. Only an import that closes a cycle does not wait.
 */
export class PendingImports {
  private readonly loads = new Map<string, Promise<unknown>>();
  private readonly waits = new Set<{ readonly importer: string; readonly file: string }>();

  /** Resolves to the result of the first `load` for this file, or in a cycle to that of this one. */
  async import(importer: string, file: string, load: () => Promise<unknown>): Promise<unknown> {
    if (this.waitsFor(file, importer)) return load();
    const wait = { importer, file };
    this.waits.add(wait);
    try {
      const loading = this.loads.get(file) ?? load();
      this.loads.set(file, loading);
      return await loading;
    } finally {
      this.waits.delete(wait);
    }
  }

  private waitsFor(first: string, last: string): boolean {
    const reached = new Set([first]);
    for (const from of reached) {
      for (const { importer, file } of this.waits) if (importer === from) reached.add(file);
    }
    return reached.has(last);
  }
}
