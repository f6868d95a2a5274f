// Generates a Prisma client for each dialect, compiles the tests against those, and runs them. Prisma is here and not
// among the specs because it takes 340 MB.
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';

const node = (...args) => execFileSync(process.execPath, args, { stdio: 'inherit', timeout: 400_000 });

for (const provider of ['postgresql', 'mysql', 'sqlite']) {
  const schema = `
    generator client {
      provider = "prisma-client"
      output   = "./generated/${provider}"
    }
    datasource db {
      provider = "${provider}"
    }
    model User {
      id Int @id
    }`;
  writeFileSync(`${provider}.prisma`, `${schema}\n`);
  node('node_modules/prisma/build/index.js', 'generate', '--schema', `${provider}.prisma`);
}
node('node_modules/typescript/bin/tsc');
node('out/outbox.test.js');
