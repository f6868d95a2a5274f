declare module 'fivebeans/lib/client.js' {
  import type { EventEmitter } from 'node:events';
  import type { Socket } from 'node:net';

  /** The part of fivebeans' client that is used here. */
  interface Client<Call> extends EventEmitter {
    stream: Socket;
    /** The bytes received and not yet read. */
    buffer: Buffer | undefined;
    /** The last argument of each command that was sent, in order, beside fivebeans' own reader for its reply. */
    handlers: [reader: unknown, call: Call][];
    connect(): void;
    /** Called after each chunk. */
    tryHandlingResponse: () => void;
  }

  const FiveBeansClient: new <Command extends string, Call>(
    host: string,
    port: number,
  ) => Client<Call> & Record<Command, (...argsAndCall: unknown[]) => void>;
  export default FiveBeansClient;
}
