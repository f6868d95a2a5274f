// ngc compiles the recipe. Angular's own packages ship partly compiled, and this finishes them in the browser.
import '@angular/compiler';
import { createComponent } from '@angular/core';
import { createApplication } from '@angular/platform-browser';
import type { ReadonlySignal } from 'signalstalk';
import { Temperature } from './temperature';

export { Signal } from 'signalstalk';

export async function mount(target: Element, first: ReadonlySignal<[number]>) {
  const app = await createApplication();
  const component = createComponent(Temperature, { environmentInjector: app.injector, hostElement: target });
  const pass = (measured: ReadonlySignal<[number]>) => component.setInput('measured', measured);
  pass(first);
  app.attachView(component.hostView);
  return { pass, unmount: () => component.destroy() };
}
