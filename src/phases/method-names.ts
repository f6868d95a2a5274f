import type { Phase } from './types.js';

const capitalize = (word: string): string => word.charAt(0).toUpperCase() + word.slice(1);

/** Returns a function that names the method, if any, with which a listener object hears a phase of `event`. */
export function methodsFor(event: string): (listener: object, phase: Phase) => string | undefined {
  const pascalCase = event
    .split(/[-_.:]/)
    .map(capitalize)
    .join('');
  // An event named "" or "-" must not reach a method that is just called `on`.
  const endings = pascalCase ? [pascalCase, `_${event}`] : [`_${event}`];
  return (listener, phase) =>
    endings.map((ending) => phase + ending).find((name) => typeof Reflect.get(listener, name) === 'function');
}
