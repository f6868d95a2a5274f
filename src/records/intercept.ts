/** Takes the place of a method. `proceed` calls the original, with the same `this`. */
type Around<This> = (self: This, args: unknown[], proceed: (args: unknown[]) => unknown) => unknown;

/** Wraps a method of an ORM, for what the ORM has no hook for. */
export function intercept<This extends object>(target: This, name: string, around: Around<This>): void {
  const original = Reflect.get(target, name) as (...args: unknown[]) => unknown;
  Object.defineProperty(target, name, {
    configurable: true,
    writable: true,
    value(this: This, ...args: unknown[]): unknown {
      return around(this, args, (passed) => original.apply(this, passed));
    },
  });
}
