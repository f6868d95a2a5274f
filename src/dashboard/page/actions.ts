import type { ChangeView } from '../views.js';
import { type Change, postChange, type Selected } from './client.js';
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

export const dismissQuestion = (): void => dialog.close();

/** Asks in a modal dialog, which opens with the focus on the button that declines. */
export function confirmed(verb: 'Retry' | 'Remove' | 'Cancel', what: string, consequence: string): Promise<boolean> {
  setText(find('h2', dialog), `${verb} ${what}?`);
  setText(find('p', dialog), consequence);
  const button = find('.confirm', dialog);
  setText(button, verb === 'Cancel' ? 'Cancel the job' : verb);
  setText(find('.cancel', dialog), verb === 'Cancel' ? 'Keep the job' : 'Cancel');
  button.classList.toggle('primary', verb === 'Retry');
  button.classList.toggle('destructive', verb !== 'Retry');
  dialog.returnValue = '';
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener('close', () => resolve(dialog.returnValue === 'confirmed'), { once: true });
  });
}

export function tell(message: string, isProblem: boolean): void {
  setText(toast, message);
  toast.classList.toggle('problem', isProblem);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => toast.replaceChildren(), isProblem ? PROBLEM_TOAST_MS : TOAST_MS);
}

const DONE: Record<Change, string> = {
  retry: 'Retried',
  remove: 'Removed',
  cancel: 'Cancelled',
  promote: 'Promoted',
  pause: 'Paused',
  resume: 'Resumed',
};
const MISSED: Partial<Record<Change, string>> = {
  cancel: 'That job had already ended.',
  promote: 'That job was no longer delayed.',
};

function describe(change: Change, selected: Selected, { count, missing, unreachable }: ChangeView): string {
  const done = DONE[change];
  const left = unreachable.length > 0 ? ` No answer from ${unreachable.join(', ')}.` : '';
  if ('tube' in selected && (change === 'pause' || change === 'resume')) {
    return (count > 0 ? `${done} ${selected.tube}.` : `Found no tube ${selected.tube}.`) + left;
  }
  const missed = MISSED[change] ?? 'That job was already retried or removed.';
  return (missing.length === 1 && count === 0 ? missed : `${done} ${plural(count, 'job')}.`) + left;
}

/** Does a button's work, unless that is under way already. */
export async function whileBusy(button: HTMLElement, work: () => Promise<void>): Promise<void> {
  // Not `disabled`, which would take the focus from the button.
  if (button.ariaDisabled === 'true') return;
  button.ariaDisabled = 'true';
  await work();
  button.ariaDisabled = null;
}

/** Makes a change for a button, and then brings the page up to date. */
export type Act = (button: HTMLElement, change: Change, selected: Selected) => Promise<void>;

export function actions(refresh: (change: Change) => Promise<void>): Act {
  return (button, change, selected) =>
    whileBusy(button, async () => {
      try {
        const result = await postChange(change, selected);
        tell(describe(change, selected, result), result.unreachable.length > 0);
      } catch (error) {
        tell(`Could not ${change}. ${messageOf(error)}`, true);
      }
      await refresh(change);
    });
}
