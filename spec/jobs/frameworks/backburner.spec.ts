import { backburnerCodec as codec } from 'signalstalk/jobs';
import { describe, expect, inject, it } from 'vitest';
import { clientsOf, onBothServers } from '../../support/queues.js';
import { needs } from '../../support/tiers.js';
import { decode, linesOf, received } from './support.js';

const ruby = (script: string, address: string) =>
  linesOf(inject('ruby'), [
    '-rbeaneater',
    '-rjson',
    '-e',
    `tube = Beaneater.new(ARGV[0]).tubes["default"]\n${script}`,
    address,
  ]);

describe('Backburner', () => {
  onBothServers('through beaneater', (start) => {
    it('has its jobs run in Node', needs('ruby'), async () => {
      const server = await start();
      const script = `
        tube.put({ class: "Mail::Digest", args: [2**62, "Zoë 🎉", { to: { city: "Zürich" } }], ttr: 120 }.to_json)
        tube.put({ class: "Mail::Digest", args: [] }.to_json)`;
      await ruby(script, server.address);
      expect(await received(clientsOf(server), codec, 'Mail::Digest')).toEqual([
        ['Mail::Digest', [2n ** 62n, 'Zoë 🎉', { to: { city: 'Zürich' } }]],
        ['Mail::Digest', []],
      ]);
    });

    it('can perform the jobs of Node, with headers or with no arguments', needs('ruby'), async () => {
      const server = await start();
      const producer = clientsOf(server).producer({ codec });
      await producer.enqueue('Mail::Digest', ['Zoë 🎉', { to: { city: 'Zürich' } }], { tube: 'default', attempts: 2 });
      await producer.enqueue('Mail::Digest', undefined, { tube: 'default' });
      const script = `
        module Mail; class Digest; def self.perform(*args) = puts(args.to_json); end; end
        2.times do
          body = JSON.parse(tube.reserve(0).body)
          Object.const_get(body["class"]).perform(*body["args"])
        end`;
      expect(await ruby(script, server.address)).toEqual([['Zoë 🎉', { to: { city: 'Zürich' } }], []]);
    });
  });

  it.each([
    ['null', []],
    ['7', [7]],
  ])('spreads the args %s as Ruby does', (json, args) => {
    expect(decode(codec, `{"class":"A","args":${json}}`)).toEqual({ name: 'A', args });
  });
});
