// The process of the link: a TCP relay to the port in its first argument, which holds each byte for half a round trip.
import { connect, createServer } from 'node:net';
import { HOST } from '../wire.js';
import { later } from './delay.js';

const serverPort = Number(process.argv[2]);
// Each direction ends by itself, and no write waits for an acknowledgement.
const OPTIONS = { allowHalfOpen: true, noDelay: true };

/** It never pushes back on the sender, so it limits no rate. */
function forward(from, to) {
  from.on('data', (chunk) => later(() => to.write(chunk)));
  from.on('end', () => later(() => to.end()));
  from.on('error', () => later(() => to.destroySoon()));
}

const relay = createServer(OPTIONS, (client) => {
  const server = connect({ host: HOST, port: serverPort, ...OPTIONS });
  forward(client, server);
  forward(server, client);
});

process.on('disconnect', () => process.exit(1));
relay.listen(0, HOST, () => process.send(relay.address().port));
