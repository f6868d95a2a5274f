import { AsyncLocalStorage } from 'node:async_hooks';
import { lastValueFrom, of, Subject, tap, throwError } from 'rxjs';
import { Emitter, Service } from 'signalstalk';
import { describe, expect, it } from 'vitest';

const tenant = new AsyncLocalStorage<string>();

/** Runs `call` for two tenants, lets a third end what they wait for, and gives the store that each then saw. */
async function storesAfter(end: () => void, call: (note: () => void) => unknown) {
  const seen: (string | undefined)[] = [];
  const calls = ['north', 'south'].map((who) => tenant.run(who, () => call(() => void seen.push(tenant.getStore()))));
  await Promise.resolve();
  tenant.run('loader', end);
  await Promise.all(calls);
  return seen;
}

describe("a caller's AsyncLocalStorage store", () => {
  it.each<[string, (emitter: Emitter) => Promise<unknown>]>([
    ['emit$', (emitter) => lastValueFrom(emitter.emit$('a'))],
    ['emitAsync', (emitter) => emitter.emitAsync('a')],
    ['around', (emitter) => emitter.around('a', () => 1)],
  ])("is its own after a listener's shared Observable, in %s", async (_title, emit) => {
    const shared = new Subject();
    const call = (note: () => void) => emit(new Emitter().before('a', () => shared).before('a', note));
    expect(await storesAfter(() => shared.complete(), call)).toEqual(['north', 'south']);
  });

  it('is its own when that Observable fails', async () => {
    const shared = new Subject();
    const emitter = new Emitter().on('a', () => shared);
    const call = (note: () => void) => lastValueFrom(emitter.emit$('a').pipe(tap({ error: note }))).catch(() => 0);
    expect(await storesAfter(() => shared.error(new Error('no')), call)).toEqual(['north', 'south']);
  });

  it("is its own after another library's promise", async () => {
    const callbacks: (() => void)[] = [];
    const foreign = { then: (callback: () => void) => callbacks.push(callback) };
    const call = (note: () => void) =>
      new Emitter()
        .on('a', () => foreign)
        .on('a', note)
        .emitAsync('a');
    expect(await storesAfter(() => callbacks.forEach((each) => each()), call)).toEqual(['north', 'south']);
  });

  it("is its own after a service's shared Observable", async () => {
    const shared = new Subject();
    class Load extends Service {
      call = () => shared;
    }
    expect(
      await storesAfter(
        () => shared.complete(),
        (note) => Load.run([]).then(note),
      ),
    ).toEqual(['north', 'south']);
  });
});

it('goes on synchronously after an Observable that ends at once', () => {
  const heard: unknown[] = [];
  const emitter = new Emitter().before('a', () => of(1)).on('a', () => throwError(() => 'no'));
  emitter.emit$('a').subscribe({ next: (phase) => heard.push(phase), error: (error) => heard.push(error) });
  expect(heard).toEqual(['before', 'no']);
});
