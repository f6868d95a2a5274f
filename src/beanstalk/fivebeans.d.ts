declare module 'fivebeans/lib/client.js' {
  import type { EventEmitter } from 'node:events';
  import type { Socket } from 'node:net';

  /** The part of fivebeans' client that is used here. */
  interface Client extends EventEmitter {
    stream: Socket;
    /** The bytes received and not yet read. */
    buffer: Buffer | undefined;
    /** fivebeans' own reader for the reply to each command that was sent. */
    handlers: unknown[];
    connect(): void;
    /** Called after each chunk. */
    tryHandlingResponse: () => void;
  }

  const FiveBeansClient: new <Command extends string>(
    host: string | undefined,
    portOrPath: number | string,
  ) => Client & Record<Command, (...argsAndCallback: unknown[]) => void>;
  export default FiveBeansClient;
}
