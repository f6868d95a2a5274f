import { setImmediate } from 'node:timers/promises';
import { Emitter, withEmitter } from 'signalstalk';
import { describe, expect, it } from 'vitest';

type Emitting = Pick<Emitter, keyof Emitter>;
class Shop extends withEmitter()(Object) {}

async function noStock() {
  await setImmediate();
  throw new Error('no stock');
}
function refuse() {
  throw new Error('refused');
}

describe.each<[string, (emitter: Emitting) => Promise<unknown>, () => Emitting]>([
  ['emitAsync', (emitter) => emitter.emitAsync('placed'), () => new Emitter()],
  ['around', (emitter) => emitter.around('placed', () => 1), () => new Emitter()],
  ['emitAsync of a mixin', (emitter) => emitter.emitAsync('placed'), () => new Shop()],
])('the stack under %s names who emitted', (_, emit, create) => {
  async function checkout(emitter: Emitting) {
    await emit(emitter);
  }
  const stackOf = (emitter: Emitting) => checkout(emitter).catch((error: unknown) => (error as Error).stack);

  it.each(['before', 'on', 'after'] as const)('for an async %s listener', async (phase) => {
    expect(await stackOf(create()[phase]('placed', noStock))).toMatch(/noStock[^]*checkout/);
  });

  it("for a listener object's method", async () => {
    expect(await stackOf(create().addListener({ onPlaced: noStock }))).toMatch(/noStock[^]*checkout/);
  });

  it('for a synchronous listener after an async one', async () => {
    const emitter = create().before('placed', () => setImmediate());
    expect(await stackOf(emitter.on('placed', refuse))).toMatch(/refuse[^]*checkout/);
  });

  it('for an error that goes to onError', async () => {
    const errors: unknown[] = [];
    await checkout(create().on('placed', noStock, { onError: (error) => errors.push(error) }));
    expect((errors[0] as Error).stack).toMatch(/noStock[^]*checkout/);
  });
});
