import type { ReadonlySignal } from 'signalstalk';
import { mount as mountComponent, unmount } from 'svelte';
import Temperature from './Temperature.svelte';

export { Signal } from 'signalstalk';

export function mount(target: Element, first: ReadonlySignal<[number]>) {
  const props = $state({ measured: first });
  const component = mountComponent(Temperature, { target, props });
  return { pass: (next: ReadonlySignal<[number]>) => (props.measured = next), unmount: () => unmount(component) };
}
