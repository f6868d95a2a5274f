import type { CommonOptions } from '../options.js';

/** The flags of `work`. `grace` is seconds, and `maxMemory` is megabytes. */
export interface WorkOptions extends CommonOptions {
  readonly concurrency?: number;
  readonly prefetch?: number;
  readonly processes?: number;
  readonly maxMemory?: number;
  readonly grace: number;
  readonly drain?: boolean;
  readonly embedded?: boolean;
  readonly port?: number;
  readonly metricsPort?: number;
  readonly metricsHost?: string;
}

/** What to work on: the file at `path`, which the user called `name`. */
export interface Task extends WorkOptions {
  readonly path: string;
  readonly name: string;
}
