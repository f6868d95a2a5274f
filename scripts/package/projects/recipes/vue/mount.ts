import type { ReadonlySignal } from 'signalstalk';
import { createApp, h, ref } from 'vue';
import Temperature from './Temperature.vue';

export { Signal } from 'signalstalk';

export function mount(target: Element, first: ReadonlySignal<[number]>) {
  // A deep ref, so the component gets a proxy of the signal.
  const measured = ref(first);
  const app = createApp(() => h(Temperature, { measured: measured.value }));
  app.mount(target);
  return { pass: (next: ReadonlySignal<[number]>) => (measured.value = next), unmount: () => app.unmount() };
}
