import type { ComponentChildren, VNode } from 'preact';
import { useRef, useState } from 'preact/hooks';
import { capital } from './format.js';
import { useStats } from './hooks.js';

export type Notice = readonly [headline: string, detail?: ComponentChildren];
export type Tone = 'good' | 'warn' | 'bad';

export const Empty = ({ notice }: { notice: Notice | undefined | false }): VNode | null =>
  notice ? (
    <p class="empty" role="status">
      <strong>{notice[0]}</strong> <span>{notice[1]}</span>
    </p>
  ) : null;

export const Banner = ({ id, tone, notice }: { id?: string; tone: Tone; notice: Notice }): VNode => (
  <p id={id} class={`banner ${tone}`} role="alert">
    <strong>{notice[0]}</strong> <span>{notice[1]}</span>
  </p>
);

export const State = ({ state, label = capital(state) }: { state: string; label?: string }): VNode => (
  <span class={`state badge dot ${state}`}>{label}</span>
);

interface CardProps {
  readonly id: string;
  readonly title: ComponentChildren;
  /** What stands beside the title. */
  readonly tools?: ComponentChildren;
  readonly children: ComponentChildren;
}

/** The first title of a page takes the focus when a link leads there. */
export const Card = ({ id, title, tools, children }: CardProps): VNode => (
  <section id={id} class="card" aria-labelledby={`${id}-title`}>
    <header>
      <h2 id={`${id}-title`} class="title heir" tabIndex={-1}>
        {title}
      </h2>
      {tools}
    </header>
    {children}
  </section>
);

interface ActionProps {
  readonly onPress: () => Promise<unknown>;
  /** For a screen reader, where the text does not say what it acts on. */
  readonly label?: string;
  readonly isDanger?: boolean;
  readonly children: ComponentChildren;
}

/** A button that changes something. It is left out of a read-only dashboard, and does one thing at a time. */
export function Action({ onPress, label, isDanger, children }: ActionProps): VNode | null {
  const [isBusy, setBusy] = useState(false);
  const pressed = useRef<Promise<unknown> | undefined>(undefined);
  if (useStats().readOnly) return null;
  function press(): void {
    setBusy(true);
    pressed.current ??= onPress().finally(() => {
      pressed.current = undefined;
      setBusy(false);
    });
  }
  // Not `disabled`, which would take the focus from the button.
  return (
    <button class={`steady ${isDanger ? 'danger' : ''}`} aria-label={label} aria-disabled={isBusy} onClick={press}>
      {children}
    </button>
  );
}
