import { laravelCodec, symfonyCodec, symfonyPhpCodec } from 'signalstalk/jobs';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { clientsOf, embeddedServer } from '../../support/queues.js';
import { needs } from '../../support/tiers.js';
import { classJob, decode, drain, inApp, readProperty } from './support.js';

describe('data that must not get lost', () => {
  it.each([
    ['laravelCodec', laravelCodec],
    ['symfonyCodec', symfonyCodec],
    ['symfonyPhpCodec', symfonyPhpCodec],
  ])('%s writes what the toJSON of the whole arguments gives', (_name, codec) => {
    class Order {
      readonly #id = 7;
      toJSON() {
        return { id: this.#id };
      }
    }
    expect(decode(codec, codec.encode('A', new Order())).args).toEqual({ id: 7 });
  });

  it("keeps a Laravel job's own property `job`, which the trait leaves null", () => {
    const argsOf = (value: string) => decode(laravelCodec, classJob(`O:1:"A":1:{s:3:"job";${value}}`)).args;
    expect([argsOf('s:5:"baker";'), argsOf('N;')]).toEqual([{ job: 'baker' }, {}]);
  });

  it("gives a parent's private property back to PHP in changed arguments", needs('laravel'), async () => {
    const server = await embeddedServer();
    const clients = clientsOf(server);
    const producer = clients.producer({ codec: laravelCodec });
    await inApp('laravel', "$queue->push(new App\\Plain('ada', [], 1));", server.address);
    const passOn = (args: unknown) =>
      producer.enqueue('App\\Plain', { ...(args as object), 'App\\Base::secret': 'changed' }, { tube: 'back' });
    await drain(clients, { codec: laravelCodec }, { 'App\\Plain': passOn });
    const code = `$job = unserialize($queue->pop('back')->payload()['data']['command']);
      report(array_map(fn ($class) => (new ReflectionProperty($class, 'secret'))->getValue($job), ['App\\Base', 'App\\Plain']));`;
    expect(await inApp('laravel', code, server.address)).toEqual([['changed', 1]]);
  });
});

it("refuses Laravel's own properties in what toJSON gives", () => {
  const args = { toJSON: () => ({ chained: [] }) };
  expect(() => laravelCodec.encode('A', args)).toThrow('a property that Laravel keeps for itself');
});

it.each(['A::id', 'a::id', '*::id', 'B::other'])("lets a user's key %s stand for no other property", (key) => {
  const args = { id: 1, [key]: 2 };
  expect(decode(laravelCodec, laravelCodec.encode('A', args)).args).toEqual(args);
  expect(symfonyPhpCodec.encode('A', args)).toContain(key);
});

it('looks each time zone up once, however the dates of a job alternate', () => {
  const zones = ['Asia/Tokyo', 'Asia/Dubai', 'Mars/Tharsis'];
  const dates = [...zones, ...zones].map(
    (zone, index) =>
      `i:${index};O:8:"DateTime":3:{s:4:"date";s:26:"2030-01-01 12:00:00.000000";s:13:"timezone_type";i:3;` +
      `s:8:"timezone";s:${zone.length}:"${zone}";}`,
  );
  const { DateTimeFormat } = Intl;
  const lookUp = vi.spyOn(Intl, 'DateTimeFormat').mockImplementation(function (...args) {
    return new DateTimeFormat(...args);
  });
  onTestFinished(() => lookUp.mockRestore());
  const read = ['2030-01-01T12:00:00.000000+09:00', '2030-01-01T12:00:00.000000+04:00', { timezone: 'Mars/Tharsis' }];
  expect(readProperty(`a:6:{${dates.join('')}}`)).toMatchObject([...read, ...read]);
  expect(lookUp).toHaveBeenCalledTimes(zones.length);
});
