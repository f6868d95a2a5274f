import { type ChildProcess, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, inject, onTestFinished } from 'vitest';
import { accepts, freePort } from './ports.js';

const NOW = ['20200101000000Z', '20990101000000Z'];
const PAST = ['20200101000000Z', '20210101000000Z'];
const FUTURE = ['20980101000000Z', '20990101000000Z'];
const HERE = 'subjectAltName=IP:127.0.0.1,DNS:localhost';
const AUTHORITY = 'basicConstraints=critical,CA:true';

/** Each certificate's signer, dates and extension. */
const CERTIFICATES = {
  ca: ['ca', NOW, AUTHORITY],
  otherCa: ['otherCa', NOW, AUTHORITY],
  good: ['ca', NOW, HERE],
  expired: ['ca', PAST, HERE],
  early: ['ca', FUTURE, HERE],
  elsewhere: ['ca', NOW, 'subjectAltName=DNS:queue.example'],
  stranger: ['otherCa', NOW, HERE],
} as const;

export type CertificateName = keyof typeof CERTIFICATES;

/** Only `openssl ca` can set both dates. */
const CA_CONFIG = `[ca]\ndefault_ca=own\n[own]\ndatabase=index\nnew_certs_dir=.\nrand_serial=yes\ndefault_md=sha256
policy=any\ncopy_extensions=copy\n[any]\ncommonName=supplied\n`;

/** Certificates that are made when first asked for, and last until the end of the file. */
export function certificates() {
  const made = new Set<CertificateName>();
  let folder: string | undefined;
  afterAll(() => folder && rmSync(folder, { recursive: true }));

  function paths(name: CertificateName) {
    const cwd = (folder ??= mkdtempSync(join(tmpdir(), 'signalstalk-tls-')));
    if (!made.has(name)) {
      made.add(name);
      const [signer, [from, to], extension] = CERTIFICATES[name];
      paths(signer);
      const openssl = (line: string) => execFileSync('openssl', line.split(' '), { cwd, stdio: 'pipe' });
      writeFileSync(join(cwd, 'config'), CA_CONFIG);
      writeFileSync(join(cwd, 'index'), '');
      const newKey = `-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout ${name}.key`;
      openssl(`req -new ${newKey} -subj /CN=${name} -addext ${extension} -out ${name}.csr`);
      const by = `${signer === name ? '-selfsign' : `-cert ${signer}.pem`} -keyfile ${signer}.key`;
      openssl(
        `ca -batch -notext -config config ${by} -startdate ${from} -enddate ${to} -in ${name}.csr -out ${name}.pem`,
      );
    }
    return { cert: join(cwd, `${name}.pem`), key: join(cwd, `${name}.key`) };
  }

  const read = (name: CertificateName, part: 'cert' | 'key') => readFileSync(paths(name)[part], 'utf8');
  /** The `tls` option of a client that trusts `ca`, and has this certificate. */
  const tlsOf = (name: CertificateName = 'good') => ({
    ca: read('ca', 'cert'),
    cert: read(name, 'cert'),
    key: read(name, 'key'),
  });

  /** Starts stunnel in front of a server, until the end of the spec. It asks for a client certificate from `ca`. */
  async function stunnel(server: { address: string }, name: CertificateName = 'good', more = '') {
    const [port, { cert, key }] = [await freePort(), paths(name)];
    const config = `${cert}.${port}.conf`;
    writeFileSync(
      config,
      `foreground = quiet\nsyslog = no\n[queue]\naccept = 127.0.0.1:${port}\nconnect = ${server.address}\n` +
        `cert = ${cert}\nkey = ${key}\nCAfile = ${paths('ca').cert}\nverifyChain = yes\n${more}\n`,
    );
    let child: ChildProcess;
    let exited: Promise<unknown>;
    const start = async () => {
      child = spawn(inject('stunnel'), [config], { stdio: 'ignore' });
      exited = once(child, 'exit');
      await expect.poll(() => accepts(port)).toBe(true);
    };
    const freeze = async () => {
      child.kill('SIGSTOP');
      // Its threads run on until one of them has taken the signal.
      await expect.poll(() => String(execFileSync('ps', ['-o', 'stat=', '-p', String(child.pid)]))).toContain('T');
    };
    const kill = async () => {
      child.kill('SIGKILL');
      await exited;
    };
    onTestFinished(kill);
    await start();
    return { address: `tls://127.0.0.1:${port}`, port, start, kill, freeze };
  }

  return { paths, tlsOf, stunnel };
}
