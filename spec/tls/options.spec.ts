import { generateKeyPairSync } from 'node:crypto';
import { inspect } from 'node:util';
import { Admin, Consumer, InvalidInputError, Producer, type TlsOptions } from 'signalstalk/jobs';
import { testQueue } from 'signalstalk/testing';
import { describe, expect, it } from 'vitest';
import { placeAttributes } from '../../src/otel/attributes.js';
import { project } from '../cli/support.js';
import { freePort } from '../support/ports.js';
import { clientsOf } from '../support/queues.js';
import { certificates } from '../support/stunnel.js';
import { full, needs } from '../support/tiers.js';

const { tlsOf } = certificates();
const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
const key = privateKey.export({ type: 'pkcs8', format: 'pem' }).toString();
const servers = 'tls://127.0.0.1:1';

/** No client connects before its first use. */
function expectRefusal(tls: unknown, message: string) {
  let thrown: unknown;
  try {
    new Producer({ servers, tls: tls as TlsOptions });
  } catch (error) {
    thrown = error;
  }
  expect(thrown).toBeInstanceOf(InvalidInputError);
  expect((thrown as Error).message).toContain(message);
  expect(inspect(thrown)).not.toContain(key.slice(28, 60));
}

describe('a tls:// address', () => {
  it('has one spelling, which differs from that of the plain address', async () => {
    const port = await freePort();
    const address = `TLS://LocalHost:${port}/ tls://localhost:${port} localhost:${port}`;
    const stats = await clientsOf({ address }).admin().stats();
    expect(stats.servers.map(({ server }) => server)).toEqual([`tls://localhost:${port}`, `localhost:${port}`]);
  });

  it('gives traces its host and port', () => {
    expect(placeAttributes(undefined, 'tls://[::1]:7')).toEqual({ 'server.address': '::1', 'server.port': 7 });
  });

  it("is what loads Node's TLS", full, async () => {
    const program = `
      import { Producer } from 'signalstalk/jobs';
      for (const servers of ['127.0.0.1:1', '${servers}']) {
        new Producer({ servers });
        console.log(process.moduleLoadList.includes('NativeModule tls'));
      }`;
    const { stdout } = await project('').launch(process.execPath, '--input-type=module', '--eval', program).ended;
    expect(stdout).toBe('false\ntrue\n');
  });
});

describe('the tls option', () => {
  it.each([
    ['true', true, 'tls must be an object'],
    ['null', null, 'tls must be an object'],
    ['a key', key, 'tls must be an object'],
    ['a way round the check', { rejectUnauthorized: false }, 'tls has no option "rejectUnauthorized"'],
    ['a misspelt name', { serverName: 'a' }, 'Use servername.'],
    ['a key as the name', { servername: key }, "tls.servername must be a host's name"],
    ['a path', { ca: '/etc/ca.pem' }, 'tls.ca is not PEM'],
    ['an empty text', { ca: '' }, 'tls.ca is not PEM'],
    ['a list', { ca: [key] }, 'tls.ca must be PEM text'],
    ['a key as the authority', { ca: key }, 'tls.ca has no certificate'],
    ['a key alone', { key }, 'tls.cert is missing'],
    ['a certificate alone', { cert: 'x' }, 'tls.key is missing'],
  ])('refuses %s', (_title, tls, message) => expectRefusal(tls, message));

  it('refuses certificates and keys that cannot work', needs('stunnel'), () => {
    const { ca, cert } = tlsOf();
    const locked = privateKey.export({ type: 'pkcs8', format: 'pem', cipher: 'aes-128-cbc', passphrase: 'open' });
    expectRefusal({ cert, key }, 'tls.key is not the key of the first certificate in tls.cert');
    expectRefusal({ cert, key: cert }, 'tls.key has no private key');
    expectRefusal({ cert, key: locked }, 'tls.key has a passphrase');
    expectRefusal({ ca: ca + cert.slice(0, 200) }, 'tls.ca has a damaged certificate');
  });

  it('is refused if jobs would leave the machine unencrypted', async () => {
    const plain = { servers: '127.0.0.1,queue.invalid:7', tls: {} };
    expect(() => new Producer(plain)).toThrow('Write tls://queue.invalid:7');
    // It has no jobs, so it would not connect even if it let the address through.
    await expect(new Consumer({ servers, tls: {} }).start({ servers: plain.servers })).rejects.toThrow('unencrypted');
  });

  it("lets a test queue run a consumer that is set up for production's servers", async () => {
    await using queue = await testQueue();
    await queue.producer.enqueue('a', {});
    const consumer = new Consumer({ servers, tls: { servername: 'queue' } }).job('a', () => undefined);
    expect(await queue.run(consumer)).toMatchObject([{ status: 'completed' }]);
  });

  it('is shown by no client', needs('stunnel'), () => {
    const tls = tlsOf();
    const clients = [Producer, Consumer, Admin].map((Client) => new Client({ servers, tls }));
    const shown = inspect(clients, { depth: null, showHidden: true, getters: true }) + JSON.stringify(clients);
    expect(shown).not.toContain('PRIVATE KEY');
  });
});
