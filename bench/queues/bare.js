// The ceiling: signalstalk's commands on one socket, with no library. It reads into one buffer, answers each read with
// one write, skips over the stats, takes only the job's number from its body and does not wait for the handler.
import { Buffer } from 'node:buffer';
import { once } from 'node:events';
import { connect } from 'node:net';
import { HOST } from '../wire.js';

export { countBeanstalkJobs as count } from '../wire.js';
export const servers = ['beanstalkd'];

const RESERVE = 'reserve-with-timeout 0\r\n';
const PUTS_PER_WRITE = 500;
const NEWLINE = 10;

const encodeJob = (args) => `["bench",${JSON.stringify(args)}]`;

async function open(port, onRead) {
  const buffer = Buffer.allocUnsafe(1 << 16);
  const onread = { buffer, callback: (length) => void onRead(buffer, length) };
  const socket = connect({ host: HOST, port, noDelay: true, onread });
  await once(socket, 'connect');
  return socket;
}

export async function producer([port], { encode = encodeJob, afterRead } = {}) {
  let repliesDue = 1;
  let onAnswered;
  const socket = await open(port, (buffer, length) => {
    for (let index = 0; index < length; index++) if (buffer[index] === NEWLINE) repliesDue--;
    if (repliesDue === 0) onAnswered?.();
    else afterRead?.(repliesDue);
  });
  socket.write('use bench\r\n');

  function addAll(list) {
    repliesDue += list.length;
    for (let first = 0; first < list.length; first += PUTS_PER_WRITE) {
      let commands = '';
      for (const args of list.slice(first, first + PUTS_PER_WRITE)) {
        const body = encode(args);
        commands += `put 65536 0 120 ${body.length}\r\n${body}\r\n`;
      }
      socket.write(commands, 'latin1');
    }
    return new Promise((resolve) => (onAnswered = resolve));
  }
  return { addAll, close: () => once(socket.end(), 'close') };
}

export async function work([port], concurrency, handler, afterRead) {
  /** The jobs whose stats are due, oldest first. */
  const reserved = [];
  let unread = '';

  const socket = await open(port, (buffer, length) => {
    const text = unread + buffer.latin1Slice(0, length);
    let commands = '';
    let at = 0;
    for (let lineEnd; (lineEnd = text.indexOf('\r', at)) >= 0;) {
      const kind = text[at];
      const hasBody = kind === 'R' || kind === 'O';
      const sizeAt = hasBody ? text.lastIndexOf(' ', lineEnd) : 0;
      const end = lineEnd + 2 + (hasBody ? Number(text.slice(sizeAt + 1, lineEnd)) + 2 : 0);
      if (end > text.length) break;

      if (kind === 'R') {
        const id = text.slice(at + 'RESERVED '.length, sizeAt);
        const numberAt = text.indexOf(':', lineEnd) + 1;
        reserved.push({ id, n: Number(text.slice(numberAt, text.indexOf(',', numberAt))) });
        commands += `stats-job ${id}\r\n`;
      } else if (kind === 'O') {
        const job = reserved.shift();
        handler(job);
        commands += `delete ${job.id}\r\n${RESERVE}`;
      }
      at = end;
    }
    unread = text.slice(at);
    if (commands) socket.write(commands, 'latin1');
    afterRead?.(concurrency);
  });
  socket.write(`watch bench\r\nignore default\r\n${RESERVE.repeat(concurrency)}`);
}
