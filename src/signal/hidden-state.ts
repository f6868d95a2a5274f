/** An object that may have been given a state by `hide`. `owner[key]?.()` reads it. */
export type WithHidden<Key extends symbol, State> = object & Partial<Record<Key, () => State>>;

/**
 * Keeps `state` on `owner`, and returns it. A #private field would not do: it cannot be read through a Proxy, such as
 * Vue's. The property is not enumerable, so comparisons and copies skip it. It holds a function, because proxies wrap
 * the objects that they reach, but pass functions on. A frozen owner stays as it is.
 */
export function hide<State>(owner: object, key: symbol, state: State): State {
  Reflect.defineProperty(owner, key, { value: () => state });
  return state;
}
