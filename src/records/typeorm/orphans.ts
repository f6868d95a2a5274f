import type { EntityMetadata, QueryRunner } from 'typeorm';
import { writeKey } from './executions.js';

const idMapOf = (metadata: EntityMetadata, id: unknown): object =>
  (metadata.hasMultiplePrimaryKeys ? id : metadata.primaryColumns[0]?.createValueMap(id)) as object;

const orphanKey = (metadata: EntityMetadata, id: unknown): string =>
  writeKey('delete', metadata, idMapOf(metadata, id));

/** The rows that one query runner removes by `orphanedRowAction`. TypeORM's hooks give only their ids. */
export class TypeormOrphans {
  readonly #runner: QueryRunner;
  readonly #rows = new Map<string, object>();
  #loading: Promise<unknown> = Promise.resolve();

  constructor(runner: QueryRunner) {
    this.#runner = runner;
  }

  /** For the before hook. Resolves to undefined for a row that is gone. */
  load(metadata: EntityMetadata, id: unknown): Promise<object | undefined> {
    // One at a time, since the hooks run side by side and pg warns of overlapping queries.
    const loaded = this.#loading.then(async () => {
      const select = this.#runner.manager.createQueryBuilder(metadata.target, 'orphan');
      const row = await select.withDeleted().whereInIds(idMapOf(metadata, id)).getOne();
      if (row) this.#rows.set(orphanKey(metadata, id), row);
      else this.#rows.delete(orphanKey(metadata, id));
      return row ?? undefined;
    });
    this.#loading = loaded.then(
      () => undefined,
      () => undefined,
    );
    return loaded;
  }

  /** For the after hook. */
  loaded(metadata: EntityMetadata, id: unknown): object | undefined {
    return this.#rows.get(orphanKey(metadata, id));
  }

  forget(): void {
    this.#rows.clear();
  }
}
