import type { Database } from 'signalstalk/outbox';

/** A pg or mysql2 pool, by its URL. Only what the soak's TypeScript uses is declared. */
export function openPool(url: string): {
  pool: Database & { end(): Promise<void> };
  rows<Row>(sql: string): Promise<Row[]>;
  /** Keeps a connection that breaks from ending the process. */
  tolerateDrops(): void;
};
