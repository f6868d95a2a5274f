import { randomBytes } from 'node:crypto';
import { Observable } from 'rxjs';
import { isolated } from '../../common/async-context.js';
import type { Log } from '../../common/log-entry.js';
import { clearTimeout, setTimeout } from '../../common/real-time.js';
import { messageOf, type Receipt, type ReplyAddress, RequestTimeoutError, StateError } from '../model/index.js';
import { identityOf, REPLY_PREFIX, type Server, type ServerPool } from '../protocol/index.js';
import { emptyReplyTube, ReplyListener, sweepServer } from '../reports/index.js';
import { cancelJob, serverNamedBy } from './cancel.js';
import { OpenRequest, RequestMonitor } from './open-requests.js';

/** What waits for answers on one server. */
interface ServerSide {
  readonly listener: ReplyListener;
  readonly monitor: RequestMonitor;
}

const ignore = (): void => undefined;

/**
 * A producer's requests. They share one reply tube, which it listens to on each server that has had one of their jobs.
 */
export class Requests {
  readonly #pool: ServerPool;
  readonly #log: Log;
  readonly #tube = REPLY_PREFIX + randomBytes(8).toString('hex');
  readonly #open = new Map<number, OpenRequest>();
  readonly #servers = new Map<Server, ServerSide>();
  /** The cancelling of jobs whose requests have ended, and the sweeping, which `close` waits for. */
  readonly #cleanUps = new Set<Promise<unknown>>();
  #lastId = 0;

  constructor(pool: ServerPool, log: Log) {
    this.#pool = pool;
    this.#log = log;
  }

  /** Each subscription calls `enqueue` with the address that the job's reports are to go to. */
  open(
    name: string,
    withinMs: number | undefined,
    enqueue: (reply: ReplyAddress, hasEnded: () => boolean) => Promise<Receipt>,
  ): Observable<unknown> {
    const values = new Observable((subscriber) => {
      const id = ++this.#lastId;
      const request = new OpenRequest(subscriber);
      this.#open.set(id, request);
      const timeOut = (ms: number): void => request.fail(new RequestTimeoutError(name, ms));
      const deadline = withinMs === undefined ? undefined : setTimeout(timeOut, withinMs, withinMs);

      const stored = enqueue({ tube: this.#tube, request: id }, () => subscriber.closed);
      stored.then(
        (receipt) => subscriber.closed || subscriber.add(this.#awaitAnswer(request, receipt)),
        (error: unknown) => request.fail(error),
      );

      return () => {
        this.#open.delete(id);
        clearTimeout(deadline);
        if (!request.jobEnded) this.#cleanUp(stored.then((receipt) => this.#cancel(receipt, name)));
      };
    });
    // Reports are read in the async context of whichever request came first.
    return isolated(values);
  }

  /** Fails the open requests, waits until their jobs are cancelled, and leaves nothing on the servers. */
  async close(): Promise<void> {
    const closed = new StateError('The producer was closed before the request ended.');
    for (const request of [...this.#open.values()]) request.fail(closed);
    await Promise.all(this.#cleanUps);
    await Promise.all(
      [...this.#servers].map(async ([server, { listener, monitor }]) => {
        monitor.stop();
        if (await listener.close()) await emptyReplyTube(server.connection(), this.#tube).catch(ignore);
      }),
    );
  }

  /** Returns the function that ends the waiting. */
  #awaitAnswer(request: OpenRequest, receipt: Receipt): () => void {
    const { listener, monitor } = this.#sideOf(serverNamedBy(receipt, this.#pool));
    request.server = receipt.server;
    monitor.add(request, receipt);
    listener.start();
    return () => monitor.remove(request);
  }

  #sideOf(server: Server): ServerSide {
    let side = this.#servers.get(server);
    if (side) return side;
    const monitor = new RequestMonitor(server, this.#tube);
    const listener = new ReplyListener(server, this.#tube, () => monitor.size > 0);
    listener.reports.connect((report) => this.#open.get(report.request)?.receive(report, server.label));
    side = { monitor, listener };
    this.#servers.set(server, side);
    // A producer that was killed may have left reports whose workers are gone too.
    this.#cleanUp(sweepServer(server.connection()));
    return side;
  }

  async #cancel(receipt: Receipt, name: string): Promise<void> {
    try {
      await cancelJob(serverNamedBy(receipt, this.#pool), identityOf(receipt));
    } catch (error) {
      const { id, server } = receipt;
      this.#log(`Cannot cancel job ${id}@${server}, whose request has ended. ${messageOf(error)}`, {
        code: 'REQUEST_NOT_CANCELLED',
        job: { id, server, name },
        error,
      });
    }
  }

  #cleanUp(work: Promise<unknown>): void {
    const done: Promise<unknown> = work.catch(ignore).then(() => this.#cleanUps.delete(done));
    this.#cleanUps.add(done);
  }
}
