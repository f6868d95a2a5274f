import { MAX_BODY_BYTES, type StampedJob } from '../views.js';
import { whileBusy } from './actions.js';
import { post, Refusal, SignInNeeded } from './client.js';
import { find, Rows, setText } from './dom.js';
import { count, messageOf } from './format.js';
import { jobLink } from './links.js';
import type { Page } from './router.js';

const element = find('#enqueue-page');
const [form, done, problem] = [find('form', element), find('.enqueued', element), find('#enqueue-problem')];
const fields = [...form.querySelectorAll<HTMLInputElement | HTMLTextAreaElement>('[name]')];

const tubes = new Rows<string>(find('datalist', element), {
  keyOf: (tube) => tube,
  create: (tube) => new Option(tube),
  update: () => undefined,
});

/** The fields that are filled in. The server checks them, and reads the arguments so that their integers stay exact. */
function jobOf(): Record<string, string | number> {
  const filled = fields.filter(({ value }) => value.trim() !== '');
  return Object.fromEntries(
    filled.map(({ name, value, inputMode }) => {
      const text = value.trim();
      return [name, inputMode === 'numeric' && /^\d+$/.test(text) ? Number(text) : text];
    }),
  );
}

function showProblem(message: string, fieldName?: string): void {
  const faulty = fields.find(({ name }) => name === fieldName);
  // Beside its field, since on a phone the end of the form may be out of view.
  if (faulty) faulty.after(problem);
  else find('button', form).before(problem);
  setText(problem, message);
  for (const field of fields) field.ariaInvalid = field === faulty ? 'true' : null;
  faulty?.focus();
}

function showForm(isShown: boolean): void {
  [form.hidden, done.hidden] = [!isShown, isShown];
}

async function submit(): Promise<void> {
  const job = jobOf();
  const { size } = new Blob([JSON.stringify(job)]);
  if (size > MAX_BODY_BYTES) {
    showProblem(`The job takes ${count(size)} bytes to send, and the limit is ${count(MAX_BODY_BYTES)}.`, 'args');
    return;
  }
  showProblem('');
  try {
    const receipt = await post<StampedJob>('enqueue', job);
    find('a', done).setAttribute('href', jobLink(receipt));
    setText(find('a', done), `${job.name ?? ''} #${receipt.id}`);
    // With the form out of the way, a second click or Enter cannot send the job again.
    showForm(false);
    find('p', done).focus();
  } catch (error) {
    if (error instanceof Refusal) showProblem(error.message, error.field);
    else if (error instanceof SignInNeeded) showProblem(error.message);
    else showProblem(`${messageOf(error)} The job may have been enqueued, so look for it before you try again.`);
  }
}

form.onsubmit = (event) => {
  event.preventDefault();
  return whileBusy(find('button', form), submit);
};
find('button', done).onclick = () => {
  showForm(true);
  fields[0]?.focus();
};

/** A form for one job. It keeps what was typed, for the next one. */
export const enqueuePage: Page = {
  element,
  title: 'Enqueue',
  enter() {
    showForm(true);
    showProblem('');
  },
  update(stats) {
    find('.empty', element).hidden = !stats.readOnly;
    tubes.show(stats.tubes.map(({ name }) => name));
  },
};
