import { StrictMode } from 'react';
import { createRoot } from 'react-dom/client';
import type { ReadonlySignal } from 'signalstalk';
import { Temperature } from './Temperature';

export { Signal } from 'signalstalk';

export function mount(target: Element, first: ReadonlySignal<[number]>) {
  const root = createRoot(target);
  // Strict mode runs each effect twice, with its clean-up in between.
  const pass = (measured: ReadonlySignal<[number]>) =>
    root.render(
      <StrictMode>
        <Temperature measured={measured} />
      </StrictMode>,
    );
  pass(first);
  return { pass, unmount: () => root.unmount() };
}
