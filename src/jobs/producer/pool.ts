import { PATIENCE_MS } from '../../beanstalk/limits.js';
import type { ClientSettings } from '../client-options.js';
import type { Receipt } from '../types.js';
import { Delivery, type DeliveryHost, type Encoded } from './delivery.js';
import { Member } from './member.js';

/** A producer's servers, and the order in which a job tries them. */
export class Pool implements DeliveryHost {
  readonly patient: boolean;
  readonly #members: readonly Member[];
  readonly #tries: number;
  readonly #lateAnswers = new Set<Promise<unknown>>();

  constructor({ servers, log }: ClientSettings, tries: number, timeoutMs: number | undefined) {
    this.patient = timeoutMs === undefined;
    this.#members = servers.map((address) => new Member(address, timeoutMs ?? PATIENCE_MS, log));
    this.#tries = tries;
  }

  /** Resolves to where the job was stored, or rejects with an `EnqueueError` or a `JobTooBigError`. */
  put(job: Encoded): Promise<Receipt> {
    return new Promise((resolve, reject) => new Delivery(job, this.#order(), this, resolve, reject).tryNext());
  }

  waitFor(answer: Promise<unknown>): void {
    this.#lateAnswers.add(answer);
    void answer.then(() => this.#lateAnswers.delete(answer));
  }

  async close(): Promise<void> {
    await Promise.all(this.#lateAnswers);
    await Promise.all(this.#members.map((member) => member.close()));
  }

  /** Random, with the resting servers last, the one that failed longest ago first among them. */
  #order(): Member[] {
    if (this.#members.length === 1) return [...this.#members];
    return this.#members
      .map((member) => ({ member, place: member.resting ? 1 + (member.failedAt ?? 0) : Math.random() }))
      .sort((a, b) => a.place - b.place)
      .slice(0, this.#tries)
      .map(({ member }) => member);
  }
}
