import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { onTestFinished } from 'vitest';

/** One client's connection through the proxy. Its bytes are latin1 text, so they pass unchanged. */
export class Passage {
  /** Everything that the client has sent. */
  sent = '';
  /** While set, nothing passes either way, not even a close: a cable that was pulled. */
  silent = false;
  #trickling = Promise.resolve();

  constructor(
    readonly client: Socket,
    readonly server: Socket,
  ) {}

  toServer(bytes: string) {
    this.server.write(bytes, 'latin1');
  }

  toClient(bytes: string) {
    this.client.write(bytes, 'latin1');
  }

  /** Writes `size` bytes in each turn of the event loop, so that a client in this process reads them apart. */
  trickle(bytes: string, size: number) {
    this.#trickling = this.#trickling.then(async () => {
      for (let start = 0; start < bytes.length; start += size) {
        this.toClient(bytes.slice(start, start + size));
        await nextTurn();
      }
    });
  }

  /** The client sees a reset. The server gets what was passed on, and then a close. */
  reset() {
    this.silent = true;
    this.client.resetAndDestroy();
    this.server.end();
  }
}

type Relay = (bytes: string, passage: Passage) => void;

const toServer: Relay = (bytes, passage) => passage.toServer(bytes);
const toClient: Relay = (bytes, passage) => passage.toClient(bytes);

/** A loopback proxy in front of a server. A spec makes a fault by replacing `onRequest` or `onReply`. */
export class Proxy {
  address = '';
  /** Every connection so far, the oldest first. */
  readonly passages: Passage[] = [];
  onRequest = toServer;
  onReply = toClient;
  /** Ends its connections, and takes no more. */
  close!: () => void;

  /** Listens until the current spec ends. */
  static async before({ address }: { address: string }) {
    const port = Number(address.split(':').at(-1));
    const proxy = new Proxy();
    const options = { allowHalfOpen: true, noDelay: true };
    const listener = createServer(options, (client) =>
      proxy.#join(new Passage(client, connect({ ...options, host: '127.0.0.1', port }))),
    );
    proxy.close = () => {
      listener.close();
      for (const { client, server } of proxy.passages) [client, server].forEach((socket) => socket.destroy());
    };
    onTestFinished(proxy.close);
    await once(listener.listen(0, '127.0.0.1'), 'listening');
    proxy.address = `127.0.0.1:${(listener.address() as AddressInfo).port}`;
    return proxy;
  }

  /** Gives the next request that matches to `relay` in place of the server. */
  onceOnRequest(pattern: RegExp, relay: Relay) {
    this.onRequest = (bytes, passage) => {
      const matches = pattern.test(bytes);
      if (matches) this.onRequest = toServer;
      (matches ? relay : toServer)(bytes, passage);
    };
  }

  /** Gives the next reply that matches to `relay` in place of the client. */
  onceOnReply(pattern: RegExp, relay: Relay) {
    this.onReply = (bytes, passage) => {
      const matches = pattern.test(bytes);
      if (matches) this.onReply = toClient;
      (matches ? relay : toClient)(bytes, passage);
    };
  }

  /** Holds up the next request or reply that matches, and all behind it on its connection, until `wait` resolves. */
  holdOnce(direction: 'onRequest' | 'onReply', pattern: RegExp, wait: () => Promise<unknown>) {
    const pass = direction === 'onRequest' ? toServer : toClient;
    let [held, text]: [Passage | undefined, string] = [undefined, ''];
    this[direction] = (bytes, passage) => {
      if (!held && pattern.test(bytes)) {
        held = passage;
        void wait().then(() => (this[direction] = pass)(text, passage));
      }
      if (passage === held) text += bytes;
      else pass(bytes, passage);
    };
  }

  /** Silences the connections that are open. New ones work. */
  silence() {
    for (const passage of this.passages) passage.silent = true;
  }

  /** Resets the connections that are open. New ones work. */
  reset() {
    for (const passage of this.passages) if (!passage.client.destroyed) passage.reset();
  }

  #join(passage: Passage) {
    this.passages.push(passage);
    const { client, server } = passage;
    client.setEncoding('latin1').on('data', (bytes: string) => {
      passage.sent += bytes;
      if (!passage.silent) this.onRequest(bytes, passage);
    });
    server.setEncoding('latin1').on('data', (bytes: string) => {
      if (!passage.silent) this.onReply(bytes, passage);
    });
    for (const [from, to] of [
      [client, server],
      [server, client],
    ] as const) {
      from.on('end', () => passage.silent || to.end()).on('error', () => passage.silent || to.destroy());
    }
  }
}
