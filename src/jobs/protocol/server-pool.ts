import type { Address } from '../../beanstalk/address.js';
import { isServerError, orServerError, type ServerError } from '../../beanstalk/errors.js';
import type { Log } from '../../common/log-entry.js';
import { connectionTimings } from '../../common/timings.js';
import { UnreachableError } from '../model/index.js';
import { Server } from './server.js';

/** What the servers said, and which of them said nothing. */
export interface PoolAnswers<T> {
  readonly answers: T[];
  readonly unreachable: ServerError[];
}

/** How long a server may stay silent before its connection is dropped. */
export interface PoolTimeouts {
  /** The user's choice, if any. */
  readonly timeoutMs?: number | undefined;
  /** The default where other servers can stand in. A lone server always gets the longest. */
  readonly poolSilenceMs?: number;
}

/** Whether this server is among those that have failed. */
export const isAmong = (unreachable: readonly ServerError[], server: string | undefined): boolean =>
  unreachable.some((error) => error.server === server);

/** A client's servers. It says which to try first, or asks them all at once. */
export class ServerPool {
  readonly servers: readonly Server[];
  readonly labels: readonly string[];
  readonly timeoutMs: number;
  /** Whether the timeout is the default one, under which a slow server is passed over but not given up on. */
  readonly hasDefaultTimeout: boolean;
  readonly #unfinished = new Set<Promise<unknown>>();

  constructor(
    { servers, log }: { readonly servers: readonly Address[]; readonly log?: Log },
    { timeoutMs, poolSilenceMs }: PoolTimeouts = {},
  ) {
    this.hasDefaultTimeout = timeoutMs === undefined;
    this.timeoutMs = timeoutMs ?? (servers.length > 1 ? poolSilenceMs : undefined) ?? connectionTimings.silenceMs;
    this.servers = servers.map((address) => new Server(address, this.timeoutMs, log));
    this.labels = servers.map(({ label }) => label);
  }

  /** Undefined if no server of the pool has this label. */
  find(label: string): Server | undefined {
    return this.servers.find((server) => server.label === label);
  }

  /** The order in which to try them: random, with the resting ones last, and of those the latest to fail at the end. */
  inOrder(): Server[] {
    if (this.servers.length === 1) return [...this.servers];
    return this.servers
      .map((server) => ({ server, place: server.resting ? 1 + (server.failedAt ?? 0) : Math.random() }))
      .sort((a, b) => a.place - b.place)
      .map(({ server }) => server);
  }

  /** Each server's answer, or its fault. */
  askEach<T>(question: (server: Server) => Promise<T>): Promise<(T | ServerError)[]> {
    return Promise.all(this.servers.map((server) => orServerError(question(server))));
  }

  /** Rejects with an `UnreachableError` if none answers. */
  async ask<T>(question: (server: Server) => Promise<T>): Promise<PoolAnswers<T>> {
    const results = await this.askEach(question);
    const unreachable = results.filter((result) => isServerError(result));
    this.requireAnswer(unreachable);
    return { answers: results.filter((result): result is T => !isServerError(result)), unreachable };
  }

  /** Throws if every server has failed. */
  requireAnswer(unreachable: readonly ServerError[]): void {
    if (unreachable.length === this.servers.length) throw new UnreachableError(unreachable);
  }

  /** Makes `close` wait for `work`. */
  keepOpenFor(work: Promise<unknown>): void {
    const forget = (): boolean => this.#unfinished.delete(work);
    this.#unfinished.add(work);
    work.then(forget, forget);
  }

  /** Hangs up. The next use connects again. */
  async close(): Promise<void> {
    if (this.#unfinished.size > 0) await Promise.allSettled(this.#unfinished);
    await Promise.all(this.servers.map((server) => server.close()));
  }
}

/** Rejects with an `UnreachableError` in place of a server's fault. */
export async function orUnreachable<T>(answer: Promise<T>): Promise<T> {
  const result = await orServerError(answer);
  if (isServerError(result)) throw new UnreachableError([result]);
  return result;
}
