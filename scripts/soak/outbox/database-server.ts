import { type ChildProcess, execFileSync, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import {
  chownSync,
  closeSync,
  existsSync,
  mkdirSync,
  openSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { openPool } from './pool.js';

const START_MS = 60_000;
const isRoot = process.getuid?.() === 0;

type Command = [program: string, ...args: string[]];

interface Recipe {
  url: string;
  install: Command;
  serve: Command;
  /** Whom it runs as, if not as the soak's own user. */
  user?: { uid: number; gid: number };
  crash: NodeJS.Signals;
  shutdown: NodeJS.Signals;
}

function postgres(data: string, port: number): Recipe {
  const root = '/usr/lib/postgresql';
  const version = Math.max(...(existsSync(root) ? readdirSync(root).map(Number) : []));
  const bin = `${root}/${version}/bin`;
  if (!existsSync(`${bin}/initdb`)) throw new Error('The soak needs PostgreSQL: apt install postgresql');
  const id = (flag: string) => Number(execFileSync('id', [flag, 'postgres'], { encoding: 'utf8' }));
  return {
    url: `postgres://postgres@127.0.0.1:${port}/postgres`,
    install: [`${bin}/initdb`, '-D', data, '-U', 'postgres', '-A', 'trust', '-E', 'UTF8', '--locale=C', '--no-sync'],
    // Its commits are durable by default.
    serve: [`${bin}/postgres`, '-D', data, '-h', '127.0.0.1', '-p', String(port), '-k', ''],
    // PostgreSQL refuses to run as root.
    ...(isRoot && { user: { uid: id('-u'), gid: id('-g') } }),
    // It writes nothing more, and recovers from its log as after a SIGKILL, which would leave its child processes
    // behind.
    crash: 'SIGQUIT',
    shutdown: 'SIGINT',
  };
}

function mariadb(data: string, port: number): Recipe {
  const server = '/usr/sbin/mariadbd';
  if (!existsSync(server)) throw new Error('The soak needs MariaDB: apt install mariadb-server');
  const options = ['--no-defaults', `--datadir=${data}`, ...(isRoot ? ['--user=root'] : [])];
  const address = ['--bind-address=127.0.0.1', `--port=${port}`, `--socket=${data}/socket`];
  return {
    url: `mysql://root@127.0.0.1:${port}/mysql`,
    install: ['mariadb-install-db', ...options, '--auth-root-authentication-method=normal', '--skip-test-db'],
    serve: [server, ...options, ...address, '--innodb-flush-log-at-trx-commit=1'],
    crash: 'SIGKILL',
    shutdown: 'SIGTERM',
  };
}

const RECIPES = new Map([
  ['postgres', postgres],
  ['mariadb', mariadb],
]);

/** A disposable database server on a loopback port. What it has committed outlives a crash. */
export class DatabaseServer {
  readonly url: string;
  readonly #recipe: Recipe;
  readonly #folder = join(tmpdir(), `signalstalk-database-${randomUUID()}`);
  #process: ChildProcess | undefined;

  constructor(kind: string, port: number) {
    const recipe = RECIPES.get(kind);
    if (!recipe) throw new Error(`--database must be postgres or mariadb, not "${kind}".`);
    this.#recipe = recipe(join(this.#folder, 'data'), port);
    this.url = this.#recipe.url;
  }

  async install() {
    const { install, user } = this.#recipe;
    mkdirSync(this.#folder, { mode: 0o700 });
    if (user) chownSync(this.#folder, user.uid, user.gid);
    const child = this.#spawn(install);
    await once(child, 'exit');
    if (child.exitCode !== 0) throw this.#failure('The database could not be set up.');
  }

  /** Resolves once it answers a query. */
  async start() {
    const child = (this.#process = this.#spawn(this.#recipe.serve));
    const probe = openPool(this.url);
    probe.tolerateDrops();
    const deadline = performance.now() + START_MS;
    try {
      while (!(await probe.rows('SELECT 1').catch(() => undefined))) {
        if (child.exitCode !== null || performance.now() > deadline) throw this.#failure('The database did not start.');
        await pause(50);
      }
    } finally {
      await probe.pool.end();
    }
  }

  async stop(how: 'crash' | 'shutdown') {
    const child = this.#process;
    this.#process = undefined;
    if (child?.kill(this.#recipe[how])) await once(child, 'exit');
  }

  /** Copies its files. It must be stopped. */
  backUp() {
    execFileSync('cp', ['-a', join(this.#folder, 'data'), join(this.#folder, 'backup')]);
  }

  /** Goes back to that copy, with its rows and its sequences. It must be stopped. */
  restore() {
    rmSync(join(this.#folder, 'data'), { recursive: true });
    renameSync(join(this.#folder, 'backup'), join(this.#folder, 'data'));
  }

  async close() {
    await this.stop('crash');
    rmSync(this.#folder, { recursive: true, force: true });
  }

  #spawn([program, ...args]: Command) {
    const log = openSync(join(this.#folder, 'log'), 'w');
    const child = spawn(program, args, { ...this.#recipe.user, cwd: this.#folder, stdio: ['ignore', log, log] });
    closeSync(log);
    return child;
  }

  #failure(problem: string) {
    return new Error(`${problem}\n${readFileSync(join(this.#folder, 'log'), 'utf8')}`);
  }
}
