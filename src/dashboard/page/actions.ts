import type { ChangeView } from '../views.js';
import { type Change, post, type Selected } from './client.js';
import { find, setText } from './dom.js';
import { messageOf, plural } from './format.js';

const TOAST_MS = 5000;
const PROBLEM_TOAST_MS = 15_000;

const dialog = find('dialog') as HTMLDialogElement;
const toast = find('#toast');
let toastTimer: number | undefined;

find('.cancel', dialog).addEventListener('click', () => dialog.close());
find('.confirm', dialog).addEventListener('click', () => dialog.close('confirmed'));

export const isAsking = (): boolean => dialog.open;

/** Asks in a modal dialog, which opens with the focus on Cancel. */
export function confirmed(verb: 'Retry' | 'Remove', what: string, consequence: string): Promise<boolean> {
  setText(find('h2', dialog), `${verb} ${what}?`);
  setText(find('p', dialog), consequence);
  const button = find('.confirm', dialog);
  setText(button, verb);
  button.classList.toggle('primary', verb === 'Retry');
  button.classList.toggle('destructive', verb === 'Remove');
  dialog.returnValue = '';
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener('close', () => resolve(dialog.returnValue === 'confirmed'), { once: true });
  });
}

function tell(message: string, isProblem: boolean): void {
  setText(toast, message);
  toast.classList.toggle('problem', isProblem);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => toast.replaceChildren(), isProblem ? PROBLEM_TOAST_MS : TOAST_MS);
}

function describe(change: Change, selected: Selected, { count, missing, unreachable }: ChangeView): string {
  const done = { retry: 'Retried', remove: 'Removed', pause: 'Paused', resume: 'Resumed' }[change];
  const left = unreachable.length > 0 ? ` No answer from ${unreachable.join(', ')}.` : '';
  if ('tube' in selected && (change === 'pause' || change === 'resume')) {
    return (count > 0 ? `${done} ${selected.tube}.` : `Found no tube ${selected.tube}.`) + left;
  }
  return (missing.length > 0 ? 'That job was already retried or removed.' : `${done} ${plural(count, 'job')}.`) + left;
}

/** Makes a change for a button, and then brings the page up to date. */
export type Act = (button: HTMLElement, change: Change, selected: Selected) => Promise<void>;

export function actions(refresh: (change: Change) => Promise<void>): Act {
  return async (button, change, selected) => {
    // Not `disabled`, which would take the focus from the button.
    if (button.ariaDisabled === 'true') return;
    button.ariaDisabled = 'true';
    try {
      const result = await post(change, selected);
      tell(describe(change, selected, result), result.unreachable.length > 0);
    } catch (error) {
      tell(`Could not ${change}. ${messageOf(error)}`, true);
    }
    await refresh(change);
    button.ariaDisabled = null;
  };
}
