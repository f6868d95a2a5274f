// The question that comes ahead of a change, and the message that follows it.
import type { VNode } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { Tone } from './controls.js';

const TOAST_MS = { good: 5000, warn: 20_000, bad: 20_000 };

export interface Question {
  readonly title: string;
  readonly lines: readonly string[];
  /** What the operator may not expect. */
  readonly warning?: string | undefined;
  readonly confirm: string;
  readonly decline?: string | undefined;
  readonly isDanger: boolean;
}

type Asked = Question & { readonly answer: (isConfirmed: boolean) => void };

let show: (asked: Asked) => void;
let showToast: (toast: { text: string; tone: Tone } | undefined) => void;
let toastTimer: number | undefined;

/** Asks in a modal dialog, which opens with the focus on the button that declines. */
export const confirmed = (question: Question): Promise<boolean> =>
  new Promise((answer) => show({ ...question, answer }));

/** `warn` is for a change that was made in part. */
export function tell(text: string, tone: Tone): void {
  showToast({ text, tone });
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => showToast(undefined), TOAST_MS[tone]);
}

function Dialog({ title, lines, warning, confirm, decline = 'Cancel', isDanger, answer }: Asked): VNode {
  const dialog = useRef<HTMLDialogElement>(null);
  const close = (value = ''): void => dialog.current?.close(value);
  useLayoutEffect(() => {
    dialog.current?.showModal();
    const leaving = new AbortController();
    addEventListener('hashchange', () => close(), { signal: leaving.signal });
    return () => leaving.abort();
  }, []);
  return (
    <dialog ref={dialog} aria-labelledby="question" onClose={() => answer(dialog.current?.returnValue === 'yes')}>
      <h2 id="question">{title}</h2>
      {lines.map((line) => (
        <p class="muted">{line}</p>
      ))}
      {warning && <p class="banner warn">{warning}</p>}
      <div class="tools">
        <button class="steady cancel" autofocus onClick={() => close()}>
          {decline}
        </button>
        <button class={`steady confirm ${isDanger ? 'destructive' : 'primary'}`} onClick={() => close('yes')}>
          {confirm}
        </button>
      </div>
    </dialog>
  );
}

export function Messages(): VNode {
  const [queue, setQueue] = useState<readonly Asked[]>([]);
  const [toast, setToast] = useState<Parameters<typeof showToast>[0]>(undefined);
  // A question that has taken a while to prepare must not take the place of one that is being read.
  show = (asked) => setQueue((earlier) => [...earlier, asked]);
  showToast = setToast;
  const [asked] = queue;
  const answer = (isConfirmed: boolean): void => {
    setQueue((all) => all.slice(1));
    asked?.answer(isConfirmed);
  };
  return (
    <>
      {asked && <Dialog key={asked} {...asked} answer={answer} />}
      <p id="toast" role="status" class={toast?.tone}>
        {toast?.text}
      </p>
    </>
  );
}
