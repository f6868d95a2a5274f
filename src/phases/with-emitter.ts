import { hide, type WithHidden } from '../signal/index.js';
import { Emitter } from './emitter.js';
import type { AnyEvents, EventMap } from './types.js';

/** A class whose instances are `Instance`, in the form that TypeScript requires of a mixin. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- only any[] lets the parent's parameters through
export type Mixin<Instance> = abstract new (...args: any[]) => Instance;

// Made on first use and not in a field, so that a parent's constructor can already listen and emit.
const emitters = new WeakMap<object, Emitter>();
const EMITTER = Symbol('emitter');

/** The emitter that a host shares with its proxies. The map serves a frozen host, which cannot hold one. */
function emitterOf(host: WithHidden<typeof EMITTER, Emitter>): Emitter {
  let emitter = emitters.get(host);
  if (emitter) return emitter;
  if (Object.hasOwn(host, EMITTER)) emitter = host[EMITTER]?.();
  emitters.set(host, (emitter ??= hide(host, EMITTER, new Emitter())));
  return emitter;
}

/** A member of Emitter, redirected to the host's own emitter. Methods that chain return the host. */
function forward(name: string, member: PropertyDescriptor): PropertyDescriptor {
  function get(this: object): unknown {
    return Reflect.get(emitterOf(this), name);
  }
  function value(this: object, ...args: unknown[]): unknown {
    const emitter = emitterOf(this);
    const result: unknown = Reflect.apply(member.value as () => unknown, emitter, args);
    return result === emitter ? this : result;
  }
  return member.get ? { ...member, get } : { ...member, value };
}

/**
 * Gives the members of Emitter to a class that already has a parent. They hide the parent's members of the same name.
 *
 * @example
 * class Cart extends withEmitter<{ added: [item: Item] }>()(Model) {}
 */
export function withEmitter<Events extends EventMap<Events> = AnyEvents>(): <Base extends Mixin<object>>(
  Base: Base,
) => Base & Mixin<Emitter<Events>> {
  return <Base extends Mixin<object>>(Base: Base) => {
    abstract class WithEmitter extends Base {}
    for (const [name, member] of Object.entries(Object.getOwnPropertyDescriptors(Emitter.prototype))) {
      if (name !== 'constructor') Object.defineProperty(WithEmitter.prototype, name, forward(name, member));
    }
    return WithEmitter as Base & Mixin<Emitter<Events>>;
  };
}
