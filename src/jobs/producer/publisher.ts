import { JobTooBigError, type ServerError } from '../../beanstalk/errors.js';
import { clearTimeout, performance, setTimeout } from '../../common/real-time.js';
import { eventTimings } from '../../common/timings.js';
import { Directory, type Group } from '../events/index.js';
import { EnqueueError, type Published, type Receipt, UnreachableError, untraced } from '../model/index.js';
import { type EncodedJob, findJob, identityOf, inTube, optionsOf, type ServerPool } from '../protocol/index.js';
import { serverNamedBy } from './cancel.js';
import { type JobSender, retryPause } from './job-sender.js';

const ignore = (): undefined => undefined;

/** One event on its way. It lasts over several tries, so that each gives a copy only to those who have none. */
export class Publication {
  /** By their tubes. */
  readonly copies = new Map<string, Promise<Receipt>>();
  /** Set once the live listeners are being told. */
  told: Promise<void> | undefined;

  constructor(readonly id: string) {}
}

/** One try at a publication. */
interface Sending {
  readonly publication: Publication;
  readonly event: EncodedJob;
  /** Whether a copy was put only after an answer. */
  hasLateCopy: boolean;
}

/**
 * Gives each of a producer's events to its groups and its listeners. The copies for the groups that it knows go in the
 * same write as the question of who is there, so an event takes one round trip unless the answer brings news.
 */
export class Publisher {
  readonly #pool: ServerPool;
  readonly #sender: JobSender;
  readonly #directory: Directory;
  /** The events that wait for that answer, the oldest first, and those of them whose question is yet to be written. */
  readonly #waiting = new Set<Sending>();
  readonly #unasked: Sending[] = [];
  /** The wait after a look has failed. Events share it, and so keep their order. */
  #pause: Promise<unknown> | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(pool: ServerPool, sender: JobSender) {
    this.#pool = pool;
    this.#sender = sender;
    this.#directory = new Directory(pool);
    this.#directory.asking.connect(() => this.#copy(this.#unasked.splice(0), true));
    // At once, or the next event would overtake these.
    this.#directory.grew.connect(() => this.#copy(this.#waiting, false));
    this.#lookLater();
  }

  /** One try, for as long as `enqueue` would. */
  async publish(publication: Publication, event: EncodedJob): Promise<Published> {
    const { id, copies } = publication;
    const sending = { publication, event, hasLateCopy: false };
    this.#waiting.add(sending);
    this.#unasked.push(sending);
    try {
      await this.#look(event);
      const fitted = this.#directory.fit(event);
      if (fitted instanceof JobTooBigError) throw fitted;
      this.#copy([sending], false);
      publication.told ??= this.#directory.tell(fitted);
      // Only a look that follows a copy can show that its group was not unsubscribed just ahead of it.
      if (sending.hasLateCopy) await this.#directory.look().catch(ignore);
    } catch (error) {
      await this.#settled(publication).catch(ignore);
      throw error;
    } finally {
      this.#waiting.delete(sending);
    }

    const groups = this.#directory.groupsOf(event.name);
    if (copies.size > groups.length) await this.#withdrawBut(groups, publication);
    await this.#settled(publication);
    return { id, groups: groups.map(({ name }) => name) };
  }

  /** Call it once no event is under way. */
  async close(): Promise<void> {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    await this.#directory.listeners.tidy();
  }

  /** Starts a copy for each known group that has none. It goes tube by tube, since each change of tube is a command. */
  #copy(sendings: Iterable<Sending>, isAhead: boolean): void {
    const byTube = new Map<string, [Publication, EncodedJob][]>();
    for (const sending of sendings) {
      const [{ publication }, fitted] = [sending, this.#directory.fit(sending.event)];
      if (fitted instanceof JobTooBigError) continue;
      for (const { tube } of this.#directory.groupsOf(fitted.name)) {
        if (publication.copies.has(tube)) continue;
        sending.hasLateCopy ||= !isAhead;
        if (!byTube.get(tube)?.push([publication, fitted])) byTube.set(tube, [[publication, fitted]]);
      }
    }
    for (const [tube, all] of byTube) {
      for (const [{ copies }, event] of all) {
        const stored = this.#put(inTube(event, tube));
        stored.catch(ignore);
        copies.set(tube, stored);
      }
    }
  }

  /** It is async, so that a copy which is too big for a server that has just come back rejects. */
  async #put(copy: EncodedJob): Promise<Receipt> {
    return this.#sender.keepPutting(copy);
  }

  /** Waits for every copy. Those that have failed are forgotten, so that another try makes them anew. */
  async #settled({ copies, told }: Publication): Promise<void> {
    const errors: unknown[] = [];
    for (const [tube, stored] of copies) {
      try {
        await stored;
      } catch (error) {
        errors.push(error);
        copies.delete(tube);
      }
    }
    await told;
    if (errors.length > 0) throw errors[0];
  }

  /** Deletes the copies of the groups that prove to have been unsubscribed. */
  async #withdrawBut(groups: readonly Group[], { copies }: Publication): Promise<void> {
    const withdraw = async (receipt: Receipt): Promise<void> => {
      const connection = serverNamedBy(receipt, this.#pool).connection();
      if (await findJob(connection, identityOf(receipt))) await connection.delete(receipt.id);
    };
    const unwanted = [...copies].filter(([tube]) => !groups.some((group) => group.tube === tube));
    for (const [tube] of unwanted) copies.delete(tube);
    await Promise.allSettled(unwanted.map(([, stored]) => stored.then(withdraw)));
  }

  async #look(event: EncodedJob): Promise<void> {
    const giveUpAt = performance.now() + this.#pool.timeoutMs;
    for (let count = 1; ; count++) {
      try {
        if (this.#pause) await this.#pause;
        this.#noteFaults(await this.#directory.look());
        return;
      } catch (error) {
        if (!(error instanceof UnreachableError)) throw error;
        this.#noteFaults(error.errors);
        if (performance.now() >= giveUpAt) throw new EnqueueError(optionsOf(event), error.errors);
        this.#pause ??= retryPause(count).then(() => (this.#pause = undefined));
      }
    }
  }

  #noteFaults(faults: readonly ServerError[]): void {
    for (const fault of faults) this.#pool.find(fault.server)?.failed(fault.message, fault);
  }

  /** An idle publisher looks too. Otherwise a restart would make it put back a group that was unsubscribed long ago. */
  #lookLater(): void {
    const look = async (): Promise<void> => {
      await this.#directory.look().then(() => this.#timer && this.#directory.listeners.tidy(), ignore);
      if (this.#timer) this.#lookLater();
    };
    this.#timer = untraced(() => setTimeout(() => void look(), eventTimings.lookEveryMs).unref());
  }
}
