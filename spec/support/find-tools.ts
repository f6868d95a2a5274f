import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import type { TestProject } from 'vitest/node';
import { findBeanstalkd } from './beanstalkd-binary.js';

type Tool =
  'beanstalkd' | 'ruby' | 'php' | 'laravel' | 'symfony' | 'chromium' | 'postgres' | 'mariadb' | 'mysql' | 'stunnel';

declare module 'vitest' {
  /** The command for each outside program and the URL of each database, or '' where it is missing. */
  // eslint-disable-next-line @typescript-eslint/no-empty-object-type -- merged into vitest's interface
  export interface ProvidedContext extends Record<Tool, string> {}
}

const ifItRuns = (command: string, ...args: string[]) => (spawnSync(command, args).status === 0 ? command : undefined);

const onPath = (...names: string[]) =>
  names
    .flatMap((name) => (process.env.PATH ?? '').split(delimiter).map((folder) => join(folder, name)))
    .find((path) => existsSync(path));

/** PHP, if it has Pheanstalk and these folders of Debian's. */
const phpWith = (vendor: string, parts: string[]) =>
  ifItRuns(
    'php',
    '-r',
    ['Pheanstalk', ...parts.map((part) => `${vendor}/${part}`)]
      .map((folder) => `require_once "${folder}/autoload.php";`)
      .join(''),
  );

const withDatabases = 'apt install postgresql mariadb-server, then npm run test:full';

const tools: Record<Tool, { find: () => string | undefined; specs: string; install: string }> = {
  beanstalkd: {
    find: findBeanstalkd,
    specs: 'beanstalkd',
    install: 'apt install beanstalkd, or brew install beanstalkd',
  },
  ruby: {
    find: () => ifItRuns('ruby', '-rbeaneater', '-e', ''),
    specs: 'Ruby client',
    install: 'apt install ruby ruby-beaneater, or gem install beaneater',
  },
  php: {
    find: () => ifItRuns('php', '-r', 'require "Pheanstalk/autoload.php";'),
    specs: 'PHP client',
    install: 'apt install php-cli php-pda-pheanstalk',
  },
  laravel: {
    find: () => phpWith('Illuminate', ['Queue', 'Bus', 'Events', 'Encryption', 'Mail', 'Notifications']),
    specs: 'Laravel',
    install: 'apt install php-cli php-pda-pheanstalk php-illuminate-{queue,bus,events,encryption,mail,notifications}',
  },
  symfony: {
    find: () =>
      phpWith('Symfony/Component', [
        'Messenger/Bridge/Beanstalkd',
        'Serializer',
        'PropertyAccess',
        'PropertyInfo',
        'EventDispatcher',
      ]),
    specs: 'Symfony',
    install:
      'apt install php-cli php-symfony-{beanstalkd-messenger,serializer,property-access,property-info,event-dispatcher}',
  },
  chromium: {
    // The headless shell takes half the time of the whole browser.
    find: () =>
      process.env.CHROMIUM ?? onPath('chromium-headless-shell', 'chromium', 'chromium-browser', 'google-chrome'),
    specs: 'browser',
    install: 'apt install chromium-headless-shell, or set CHROMIUM to a browser',
  },
  stunnel: {
    find: () => ifItRuns('openssl', 'version') && onPath('stunnel4', 'stunnel'),
    specs: 'TLS',
    install: 'apt install stunnel4 openssl, or brew install stunnel',
  },
  postgres: { find: () => process.env.SPEC_POSTGRES_URL, specs: 'PostgreSQL server', install: withDatabases },
  mariadb: { find: () => process.env.SPEC_MARIADB_URL, specs: 'MariaDB', install: withDatabases },
  mysql: {
    find: () => process.env.SPEC_MYSQL_URL,
    specs: 'MySQL',
    install: "set MYSQLD to MySQL's mysqld, then npm run test:full",
  },
};

export default function findTools(project: TestProject) {
  const isQuick = project.vitest.config.tagsFilter?.includes('!full');
  for (const [tool, { find, specs, install }] of Object.entries(tools)) {
    const isWanted = !isQuick || tool === 'beanstalkd';
    const command = isWanted ? find() : undefined;
    if (isWanted && !command) {
      if (process.env.CI === 'true') throw new Error(`CI must run the ${specs} specs. To run them: ${install}.`);
      console.warn(`Skipping the ${specs} specs. To run them: ${install}.`);
    }
    project.provide(tool as Tool, command ?? '');
  }
}
