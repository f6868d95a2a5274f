import { once } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { serverProcess } from '../support/servers.js';
import { needs } from '../support/tiers.js';
import { Wire } from '../support/wire.js';
import { ask, setUp } from './setup.js';

const servers = [
  { name: 'the embedded server', options: {}, start: async () => (await setUp()).server },
  { name: 'beanstalkd', options: needs('beanstalkd'), start: () => serverProcess() },
];

for (const { name, options, start } of servers)
  describe(`a connection to ${name}`, options, () => {
    /** Sends the pieces one by one, half-closes, and returns all that the server says until it closes. */
    async function exchange(...pieces: string[]) {
      const { socket } = await Wire.open((await start()).address);
      let heard = '';
      socket.on('data', (chunk: Buffer) => (heard += chunk.toString('latin1')));
      const closed = once(socket, 'close');
      for (const piece of pieces) {
        socket.write(piece, 'latin1');
        await nextTurn();
      }
      socket.end();
      await closed;
      return heard.split('\r\n').slice(0, -1);
    }

    it('holds commands behind a waiting reserve, and answers them in order', async () => {
      const { address } = await start();
      const [worker, other] = await Promise.all([Wire.open(address), Wire.open(address)]);
      const replies = ask(worker, 'use a', 'reserve', 'delete 1', 'peek 1');
      await expect.poll(() => other.stats()).toMatchObject({ 'current-waiting': '1', 'cmd-delete': '0' });
      await other.put('default', 'x');
      expect(await replies).toEqual(['USING a', 'RESERVED 1 1', 'DELETED', 'NOT_FOUND']);
    });

    it('answers every reserve with TIMED_OUT once it is half-closed', async () => {
      expect(await exchange('reserve\r\nuse a\r\nreserve\r\n')).toEqual(['TIMED_OUT', 'USING a', 'TIMED_OUT']);
    });

    it('answers what came before a quit, and nothing after it', async () => {
      expect(await exchange('use a\r\nquit now\r\nuse b\r\n')).toEqual(['USING a']);
    });

    it('reads commands and bodies that arrive a byte at a time', async () => {
      const large = 'x'.repeat(1100);
      const text = `put 0 0 99 2\r\n\r\n\r\nput 0 0 99 1100\r\n${large}\r\npeek 2\r\n`;
      expect(await exchange(...text.split(''))).toEqual(['INSERTED 1', 'INSERTED 2', 'FOUND 2 1100', large]);
    });

    it('stores nothing of a body that is cut short', async () => {
      const { address } = await start();
      const { socket } = await Wire.open(address);
      await once(socket.end('put 0 0 99 5\r\nabcde\r'), 'close');
      expect(await (await Wire.open(address)).stats()).toMatchObject({ 'cmd-put': '1', 'total-jobs': '0' });
    });

    it('stays in step after a body that is too big', async () => {
      const text = `put 0 0 99 65536 junk\r\n${'quit\r\n'.padEnd(65_536)}\r\nuse a\r\n`;
      expect(await exchange(text)).toEqual(['JOB_TOO_BIG', 'USING a']);
    });

    it('reads the body of a malformed put as a command', async () => {
      expect(await exchange('put 0 0.5 99 2\r\nhi\r\n')).toEqual(['BAD_FORMAT', 'UNKNOWN_COMMAND']);
    });

    it.each([
      [224, ['NOT_FOUND', 'USING a']],
      [225, ['BAD_FORMAT']],
      [226, ['BAD_FORMAT', 'USING a']],
      [449, ['BAD_FORMAT']],
      [100_000, ['BAD_FORMAT', 'USING a']],
    ])('answers a line of %i bytes and the next with %j', async (length, replies) => {
      expect(await exchange(`${'peek '.padEnd(length - 2, '0')}\r\nuse a\r\n`)).toEqual(replies);
    });

    it('finds no end to a line after a lone CR', async () => {
      expect(await exchange('use a\rb\r\nuse c\r\n')).toEqual([]);
    });

    it('answers a deep pipeline in full', async () => {
      const replies = await exchange('put 0 0 99 1\r\nx\r\n'.repeat(20_000));
      expect(replies).toEqual(Array.from({ length: 20_000 }, (_, index) => `INSERTED ${index + 1}`));
    });
  });
