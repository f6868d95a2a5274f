import { spawnSync } from 'node:child_process';
import {
  existsSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { type ServerOptions, startServer } from 'signalstalk/embedded';
import { describe, expect, it } from 'vitest';
import { accepts } from '../support/ports.js';
import { embeddedAt, oddSocket, socketFolder } from '../support/sockets.js';

const newPath = () => join(socketFolder(), 'Jobs.sock');
const filesBeside = (path: string) => readdirSync(dirname(path));

/** The path of a socket whose server was killed. */
function deadSocket() {
  const path = newPath();
  const program = `net.createServer().listen(process.argv[1], () => process.kill(process.pid, 'SIGKILL'))`;
  spawnSync(process.execPath, ['-e', program, path]);
  expect(lstatSync(path).isSocket()).toBe(true);
  return path;
}

describe('the embedded server on a socket', () => {
  it('has an absolute address, and leaves no file', async () => {
    const { path, address } = oddSocket();
    const server = await embeddedAt(relative(process.cwd(), path));
    expect([server.address, await accepts(path), filesBeside(path).length]).toEqual([address, true, 1]);
    await server.close();
    expect(filesBeside(path)).toEqual([]);
  });

  it('leaves a live socket to its server', async () => {
    const path = newPath();
    await embeddedAt(path);
    const refused = startServer({ path });
    await expect(refused).rejects.toMatchObject({ code: 'ADDRESS_IN_USE' });
    await expect(refused).rejects.toThrow(`unix:${path}: the socket is in use`);
    expect([await accepts(path), filesBeside(path)]).toEqual([true, ['Jobs.sock']]);
  });

  it("gives a dead server's socket to just one of those that start at once", async () => {
    const path = deadSocket();
    const results = await Promise.allSettled(Array.from({ length: 8 }, () => embeddedAt(path)));
    const codes = results.flatMap((result) => (result.status === 'rejected' ? [result.reason] : []) as unknown[]);
    expect(codes).toMatchObject(Array.from({ length: 7 }, () => ({ code: 'ADDRESS_IN_USE' })));
    expect([await accepts(path), filesBeside(path)]).toEqual([true, ['Jobs.sock']]);
  });

  it('starts after a server that was killed as it started', async () => {
    const path = deadSocket();
    mkdirSync(`${path}.starting`);
    await embeddedAt(path);
    expect([await accepts(path), filesBeside(path)]).toEqual([true, ['Jobs.sock']]);
  });

  it.each<[string, (path: string) => void]>([
    ['a plain file', (path) => writeFileSync(path, '')],
    ['a folder', (path) => mkdirSync(path)],
    ['a link to a dead socket', (path) => symlinkSync(deadSocket(), path)],
  ])('never replaces %s', async (_, make) => {
    const path = newPath();
    make(path);
    const { ino, mode } = lstatSync(path);
    const refused = startServer({ path });
    await expect(refused).rejects.toMatchObject({ code: 'ADDRESS_IN_USE' });
    await expect(refused).rejects.toThrow('a file that is not a socket is there');
    expect(lstatSync(path)).toMatchObject({ ino, mode });
  });

  it('closes without deleting what has taken the place of its socket', async () => {
    const path = newPath();
    const first = await embeddedAt(path);
    rmSync(path);
    const second = await embeddedAt(path);
    await first.close();
    expect(await accepts(path)).toBe(true);
    rmSync(path);
    writeFileSync(path, 'mine');
    await second.close();
    expect([readFileSync(path, 'utf8'), filesBeside(path)]).toEqual(['mine', ['Jobs.sock']]);
  });

  it('closes once its folder is gone, and says that it cannot start there', async () => {
    const path = newPath();
    const server = await embeddedAt(path);
    rmSync(dirname(path), { recursive: true });
    await server.close();
    const refused = startServer({ path });
    await expect(refused).rejects.toMatchObject({ code: 'LISTEN_FAILED', cause: { code: 'ENOENT' } });
    await expect(refused).rejects.toThrow('its folder does not exist');
    expect(existsSync(dirname(path))).toBe(false);
  });

  it.each<[string, (path: string) => ServerOptions]>([
    ['left out if port or host is given', (path) => ({ path, port: 0 })],
    ['left out if port or host is given', (path) => ({ path, host: '127.0.0.1' })],
    ['no "unix:" before it', (path) => ({ path: `unix:${path}` })],
    ['the path of a file', () => ({ path: 5 as never })],
    ['name of a file', (path) => ({ path: `${path}/` })],
    ['control characters', (path) => ({ path: `${path}\0` })],
    ['this one has 108', (path) => ({ path: path.padEnd(108, 'a') })],
  ])('refuses a path with the words %j', async (words, optionsFor) => {
    const path = newPath();
    const refused = startServer(optionsFor(path));
    await expect(refused).rejects.toMatchObject({ name: 'EmbeddedServerError', code: 'INVALID_INPUT' });
    await expect(refused).rejects.toThrow(words);
    expect(filesBeside(path)).toEqual([]);
  });
});
