declare module 'fivebeans/lib/client.js' {
  import type { EventEmitter } from 'node:events';
  import type { NetConnectOpts, Socket } from 'node:net';

  /** The part of fivebeans' client that is used here. */
  interface Client extends EventEmitter {
    stream: Socket;
    /** fivebeans' own reader for the reply to each command that was sent. */
    handlers: unknown[];
    connect(): void;
  }

  const FiveBeansClient: new <Command extends string>(
    host: string | undefined,
    options: NetConnectOpts,
  ) => Client & Record<Command, (...argsAndCallback: unknown[]) => void>;
  export default FiveBeansClient;
}
