const BRAND = Symbol.for('signalstalk.class');

interface Prototype {
  readonly [BRAND]?: string;
}

/** The package's classes that `value` is an instance of, whichever build they come from. */
function classesOf(value: object): (string | undefined)[] {
  const chain: Prototype[] = [];
  for (let link: unknown = Object.getPrototypeOf(value); link; link = Object.getPrototypeOf(link)) chain.push(link);
  return chain.map((link) => link[BRAND]);
}

/**
 * Makes `instanceof` hold for these classes between the ES module and the CommonJS build, in a process that has both.
 * The keys identify them, since a bundler may rename a class.
 */
export function brand(classes: Readonly<Record<string, abstract new (...args: never) => object>>): void {
  for (const [name, branded] of Object.entries(classes)) {
    Object.defineProperty(branded.prototype, BRAND, { value: name });
    Object.defineProperty(branded, Symbol.hasInstance, {
      value(this: unknown, value: unknown): boolean {
        if (Function.prototype[Symbol.hasInstance].call(this, value)) return true;
        // A user's subclass inherits this method, and has only its own instances.
        return this === branded && typeof value === 'object' && value !== null && classesOf(value).includes(name);
      },
    });
  }
}
