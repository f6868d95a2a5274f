import { warn } from '../signal/index.js';
import { Emitter } from './emitter.js';
import type { AnyEvents, ArgsByEvent } from './types.js';

/** A class whose instances are `Instance`, in the form that TypeScript requires of a mixin. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- only any[] lets the parent's parameters through
export type Mixin<Instance> = abstract new (...args: any[]) => Instance;

/**
 * Gives the members of Emitter to a class that already has a parent. They hide the parent's members of the same name,
 * with a warning, but a parent keeps its own `listenerCount`.
 *
 * @example
 * class Cart extends withEmitter<{ added: [item: Item] }>()(Model) {}
 */
export function withEmitter<Events extends ArgsByEvent<Events> = AnyEvents>(): <Base extends Mixin<object>>(
  Base: Base,
) => Base & Mixin<Emitter<Events>> {
  return <Base extends Mixin<object>>(Base: Base) => {
    abstract class WithEmitter extends Base {}
    const parent = Base.prototype as object;
    const hidden: string[] = [];
    for (const [name, member] of Object.entries(Object.getOwnPropertyDescriptors(Emitter.prototype))) {
      // Programs from before Emitter had `listenerCount` count on their parent's.
      if (name === 'constructor' || (name === 'listenerCount' && name in parent)) continue;
      if (name in parent) hidden.push(name);
      Object.defineProperty(WithEmitter.prototype, name, member);
    }
    // A parent that is an emitter itself is meant to be covered, and its events keep working.
    if (hidden.length > 0 && !('emit$' in parent)) {
      warn(`withEmitter hides ${hidden.join(', ')} of ${Base.name}. Keep an Emitter in a field instead.`);
    }
    return WithEmitter as Base & Mixin<Emitter<Events>>;
  };
}
