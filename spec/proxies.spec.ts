import { computed, isReactive, reactive, readonly, ref } from '@vue/reactivity';
import cloneDeep from 'lodash/cloneDeep.js';
import { Emitter, Service, Signal, withEmitter } from 'signalstalk';
import { startServer } from 'signalstalk/embedded';
import { Admin, Consumer, Producer } from 'signalstalk/jobs';
import { lifecycle } from 'signalstalk/typeorm';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { build, openTypeorm, Thing } from './records/support/typeorm.js';

type Events = { added: [item: string] };
type Wrap = <T extends object>(value: T) => T;

class Basket {
  items: string[] = [];
}
class MixedCart extends withEmitter<Events>()(Basket) {}
class Cart extends Emitter<Events> {
  items: string[] = [];
}
class Checkout extends Service<Events> {
  items: string[] = [];
  call() {
    this.emit('added', 'fee');
  }
}
class Thermostat {
  private readonly source = new Signal<[celsius: number]>();
  readonly changed = this.source.asObservable();
  measure(celsius: number) {
    this.source.emit(celsius);
  }
}

type AnyCart = Pick<Cart, keyof Cart>;
const carts = [Cart, MixedCart, Checkout].map((Class) => [Class.name, (): AnyCart => new Class()] as const);
const proxies: [string, Wrap][] = [
  ['reactive', (value) => reactive({ value }).value as typeof value],
  ['ref', (value) => ref(value).value as typeof value],
  ['a plain Proxy', (value) => new Proxy(value, {})],
];

describe.each(proxies)('behind %s', (_, wrap) => {
  it('a signal has the same slots and subscribers as its target', () => {
    const raw = new Signal<[string]>();
    const proxy = wrap(raw);
    const heard: string[] = [];
    const slot = (text: string) => heard.push(`proxy ${text}`);
    raw.connect((text) => heard.push(`raw ${text}`));
    proxy.connect(slot);
    proxy.subscribe({ next: (text) => heard.push(`subscriber ${text}`), complete: () => heard.push('complete') });
    expect(proxy.observed).toBe(true);
    expect(proxy.asObservable()).toBe(raw.asObservable());

    raw.emit('1');
    proxy.disconnect(slot);
    proxy.next('2');
    proxy.complete();

    expect(heard).toEqual(['raw 1', 'proxy 1', 'subscriber 1', 'raw 2', 'subscriber 2', 'complete']);
    expect(raw.observed).toBe(false);
  });

  it('a read-only signal connects, subscribes and disconnects', () => {
    const [thermostat, slot, subscriber] = [wrap(new Thermostat()), vi.fn(), vi.fn()];
    const changed = wrap(thermostat.changed);
    changed.connect(slot);
    const subscription = wrap(changed.subscribe(subscriber));

    thermostat.measure(1);
    changed.disconnect(slot);
    subscription.unsubscribe();
    thermostat.measure(2);

    expect([slot.mock.calls, subscriber.mock.calls]).toEqual([[[1]], [[1]]]);
  });

  describe.each(carts)('a %s', (_, create) => {
    it.each(['proxy', 'target'])('loses no event when its first listener comes through the %s', async (first) => {
      const raw = create();
      const [one, other] = first === 'proxy' ? [wrap(raw), raw] : [raw, wrap(raw)];
      const heard: string[] = [];
      expect(one.before('added', (item) => heard.push(`before ${item}`))).toBe(one);
      other.addListener({ onAdded: (item) => heard.push(`on ${item}`) });
      wrap(one.signal('added', 'after')).connect((item) => heard.push(`after ${item}`));
      const phases = vi.fn();
      other.emissions.subscribe(phases);

      one.emit('added', 'a');
      await other.emitAsync('added', 'b');
      await wrap(raw).around('added', () => undefined, 'c');

      expect(heard).toEqual(['a', 'b', 'c'].flatMap((item) => [`before ${item}`, `on ${item}`, `after ${item}`]));
      expect(phases).toHaveBeenCalledTimes(9);
      expect(one.listeners).toHaveLength(1);
    });
  });
});

describe.each(carts)('a %s', (_, create) => {
  it('keeps its own fields reactive', () => {
    const cart = reactive(create());
    const count = computed(() => cart.items.length);
    cart.on('added', (item) => cart.items.push(item));
    expect(count.value).toBe(0);
    cart.emit('added', 'tea');
    expect([isReactive(cart), count.value]).toEqual([true, 1]);
  });

  it("listens behind Vue's readonly", () => {
    const [cart, slot] = [create(), vi.fn()];
    readonly(cart).on('added', slot);
    cart.emit('added', 'tea');
    expect(slot).toHaveBeenCalledOnce();
  });

  it('shows only its own fields to comparisons and spreads', () => {
    const cart = create().on('added', vi.fn());
    expect(Reflect.ownKeys(Object.assign({}, cart))).toEqual(['items']);
  });

  it('works when it is frozen before its first use', () => {
    const [cart, slot] = [Object.freeze(create()), vi.fn()];
    cart.on('added', slot).emit('added', 'tea');
    expect(slot).toHaveBeenCalledOnce();
  });

  it('is copied by cloneDeep with its fields, and with no listeners', () => {
    const [original, onOriginal, onCopy] = [create(), vi.fn(), vi.fn()];
    original.on('added', onOriginal).items.push('tea');
    const { copy } = cloneDeep({ copy: original });

    copy.emit('added', 'unheard');
    reactive(copy).on('added', onCopy);
    copy.emit('added', 'copy');
    original.emit('added', 'original');

    expect(copy.items).toEqual(['tea']);
    expect([onOriginal.mock.calls, onCopy.mock.calls]).toEqual([[['original']], [['copy']]]);
  });
});

describe('cloneDeep', () => {
  it('gives a signal that starts with no slots, and ends by itself', () => {
    const [signal, onOriginal, onCopy] = [new Signal<[number]>(), vi.fn(), vi.fn()];
    signal.connect(onOriginal);
    const copy = cloneDeep({ signal }).signal;
    expect(copy.observed).toBe(false);

    copy.subscribe(onCopy);
    copy.emit(1);
    copy.complete();
    signal.emit(2);

    expect([onOriginal.mock.calls, onCopy.mock.calls]).toEqual([[[2]], [[1]]]);
  });

  it.each<[string, (original: Thermostat) => Thermostat]>([
    ['an object', cloneDeep],
    ['a reactive object', (original) => cloneDeep(reactive(original)) as Thermostat],
    ['an object that then becomes reactive', (original) => reactive(cloneDeep(original)) as Thermostat],
  ])('keeps a signal and its read-only side together, in the copy of %s', (_, copyOf) => {
    const original = new Thermostat();
    const [copy, slot, subscriber] = [copyOf(original), vi.fn(), vi.fn()];
    copy.changed.connect(slot);
    copy.changed.subscribe(subscriber);

    original.measure(1);
    copy.measure(2);

    expect([slot.mock.calls, subscriber.mock.calls]).toEqual([[[2]], [[2]]]);
  });

  it('gives a read-only signal that still hears the original, when it is copied alone', () => {
    const [thermostat, cart, heard] = [new Thermostat(), new Cart(), vi.fn()];
    const copies = cloneDeep({ changed: thermostat.changed, added: cart.signal('added') });
    copies.changed.connect(heard);
    copies.changed.subscribe(heard);
    copies.added.connect(heard);

    thermostat.measure(1);
    cart.emit('added', 'tea');

    expect(heard.mock.calls).toEqual([[1], [1], ['tea']]);
  });
});

it('a signal works when everything that can be reached from it is frozen', () => {
  const freeze = (value: unknown): void => {
    if (typeof value !== 'object' || value === null || Object.isFrozen(value)) return;
    for (const key of Reflect.ownKeys(Object.freeze(value))) freeze(Reflect.get(value, key));
  };
  const [thermostat, slot] = [new Thermostat(), vi.fn()];
  freeze(thermostat);
  thermostat.changed.connect(slot);
  thermostat.measure(1);
  expect(slot).toHaveBeenCalledOnce();
});

it('Vue and cloneDeep pass on a producer, a consumer and an admin as they are', async () => {
  const server = await startServer();
  onTestFinished(() => server.close());
  const options = { servers: server.address };
  const clients = { producer: new Producer(options), consumer: new Consumer(options), admin: new Admin(options) };

  for (const key of ['producer', 'consumer', 'admin'] as const) {
    expect(cloneDeep(clients)[key]).toBe(clients[key]);
    expect(reactive(clients)[key]).toBe(clients[key]);
  }
});

it.each<[string, Wrap]>([
  ['reactive', (value) => reactive(value) as typeof value],
  ['cloneDeep', cloneDeep],
])('a lifecycle and its committed signal work after %s', async (_, wrap) => {
  const dataSource = await openTypeorm();
  const things = lifecycle(dataSource, Thing);
  const [state, heard] = [wrap({ things, created: things.committed('create') }), vi.fn()];
  state.things.after('create', () => void heard('after'));
  state.things.committed('create').connect(() => void heard('through the lifecycle'));
  state.created.connect(() => void heard('through the signal'));

  await dataSource.manager.save(build('a'));

  expect(heard.mock.calls.flat()).toEqual(['after', 'through the lifecycle', 'through the signal']);
});
