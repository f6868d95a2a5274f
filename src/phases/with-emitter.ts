import { Emitter } from './emitter.js';
import type { AnyEvents, ArgsByEvent } from './types.js';

/** A class whose instances are `Instance`, in the form that TypeScript requires of a mixin. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- only any[] lets the parent's parameters through
export type Mixin<Instance> = abstract new (...args: any[]) => Instance;

/**
 * Gives the members of Emitter to a class that already has a parent. A parent that is an emitter keeps its own.
 *
 * @throws TypeError when the parent has a member of the same name, such as a stream's `on`.
 * @example
 * class Cart extends withEmitter<{ added: [item: Item] }>()(Model) {}
 */
export function withEmitter<Events extends ArgsByEvent<Events> = AnyEvents>(): <Base extends Mixin<object>>(
  Base: Base,
) => Base & Mixin<Emitter<Events>> {
  return <Base extends Mixin<object>>(Base: Base) => {
    abstract class WithEmitter extends Base {}
    const members = Object.getOwnPropertyDescriptors(Emitter.prototype);
    Reflect.deleteProperty(members, 'constructor');
    const taken = Object.keys(members).filter((name) => name in Base.prototype);
    if (taken.length === 0) Object.defineProperties(WithEmitter.prototype, members);
    else if (taken.length < Object.keys(members).length) {
      throw new TypeError(`withEmitter would hide ${taken.join(', ')} of ${Base.name}. Use an Emitter in a field.`);
    }
    return WithEmitter as Base & Mixin<Emitter<Events>>;
  };
}
