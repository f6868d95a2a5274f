/**
 * Makes Vue's `reactive` and lodash's `cloneDeep` pass the instances of a class on as they are, as both do with any
 * object that has a fixed tag. It is for classes with #private fields, which a proxy or a copy would lack.
 */
export function opaque(Class: { readonly prototype: object }, tag: string): void {
  Object.defineProperty(Class.prototype, Symbol.toStringTag, { value: tag, configurable: true });
}
