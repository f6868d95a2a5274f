import type { VNode } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import { type JobRef, MAX_BODY_BYTES } from '../../views.js';
import { post, Refusal, SignInNeeded } from '../client.js';
import { Card, Empty } from '../controls.js';
import { count, labelOf, messageOf } from '../format.js';
import { useStats, useTitle } from '../hooks.js';
import { jobLink } from '../links.js';

const FIELDS = {
  name: ['Name', 'The name that a worker handles.'],
  args: ['Arguments', `JSON. Default {}. The whole job may take ${count(MAX_BODY_BYTES)} bytes to send.`],
  tube: ['Tube', 'Default: the name.'],
  delay: ['Delay', 'In seconds. Default 0.'],
  pri: ['Priority', 'Lower runs first. Default 65536.'],
} as const;
type Field = keyof typeof FIELDS;

interface Problem {
  readonly message: string;
  readonly field?: Field | undefined;
}

/** What was typed stays for the next job, also over a visit to another page. */
const typed: Partial<Record<Field, string>> & { outbox: boolean } = { outbox: true };

const isNumeric = (name: string): boolean => name === 'delay' || name === 'pri';

/** The fields that are filled in. The server checks them, and reads the arguments so that their integers stay exact. */
function jobOf(hasOutbox: boolean): Record<string, unknown> {
  const texts = (Object.keys(FIELDS) as Field[]).map((name) => [name, typed[name]?.trim() ?? ''] as const);
  const filled = texts.filter(([, text]) => text !== '');
  const values = filled.map(
    ([name, text]) => [name, isNumeric(name) && /^\d+$/.test(text) ? Number(text) : text] as const,
  );
  return { ...Object.fromEntries(values), ...(hasOutbox && typed.outbox && { outbox: true }) };
}

/** The server names a field as a program would. */
function problemOf(error: unknown): Problem {
  if (error instanceof SignInNeeded) return error;
  if (!(error instanceof Refusal))
    return { message: `${messageOf(error)} The job may have been enqueued, so look for it before you try again.` };
  const field = error.field as Field | undefined;
  if (field === undefined) return { message: error.message };
  const [label] = FIELDS[field];
  const own = new RegExp(`^(${field}\\b|(Job|Tube) name\\b|The name\\b)`);
  const message = own.test(error.message) ? error.message.replace(own, label) : `${label}: ${error.message}`;
  return { field, message: message.replace('an integer', 'a whole number').replace('Arguments is', 'Arguments are') };
}

function Input({ name, problem }: { name: Field; problem: Problem | undefined }): VNode {
  const [label, about] = FIELDS[name];
  const props = {
    id: `new-${name}`,
    value: typed[name] ?? '',
    'aria-describedby': `about-${name}`,
    'aria-invalid': problem ? true : undefined,
    onInput: ({ currentTarget }: Event) => (typed[name] = (currentTarget as HTMLInputElement).value),
  };
  const kind = isNumeric(name)
    ? ({ inputMode: 'numeric' } as const)
    : { list: 'known-tubes', required: name === 'name' };
  return (
    <div class={name === 'name' || name === 'args' ? 'field whole' : 'field'}>
      <label for={props.id}>{label}</label>
      {name === 'args' ? <textarea {...props} class="mono" rows={8} /> : <input {...props} {...kind} />}
      {problem && (
        <p id="enqueue-problem" role="alert">
          {problem.message}
        </p>
      )}
      <p id={`about-${name}`} class="about muted">
        {about}
      </p>
    </div>
  );
}

function Form({ onEnqueued }: { onEnqueued: (job: JobRef) => void }): VNode {
  const { tubes, outbox = false } = useStats();
  const [problem, setProblem] = useState<Problem | undefined>(undefined);
  const sending = useRef<Promise<void> | undefined>(undefined);
  useLayoutEffect(() => document.querySelector<HTMLElement>('[aria-invalid]')?.focus(), [problem]);

  async function send(): Promise<void> {
    const job = jobOf(outbox);
    const { size } = new Blob([JSON.stringify(job)]);
    const message = `Arguments: the job takes ${count(size)} bytes to send, and the limit is ${count(MAX_BODY_BYTES)}.`;
    if (size > MAX_BODY_BYTES) setProblem({ message, field: 'args' });
    else await post<JobRef>('enqueue', job).then(onEnqueued, (error: unknown) => setProblem(problemOf(error)));
  }
  function submit(event: Event): void {
    event.preventDefault();
    sending.current ??= send().finally(() => (sending.current = undefined));
  }
  return (
    <form autocomplete="off" spellcheck={false} autocapitalize="off" onSubmit={submit}>
      {(Object.keys(FIELDS) as Field[]).map((name) => (
        <Input name={name} problem={problem?.field === name ? problem : undefined} />
      ))}
      {outbox && (
        <label class="all whole">
          <input
            type="checkbox"
            checked={typed.outbox}
            onChange={({ currentTarget }) => (typed.outbox = currentTarget.checked)}
          />
          Send it through the outbox, which keeps how it ends
        </label>
      )}
      {problem && !problem.field && (
        <p id="enqueue-problem" class="whole" role="alert">
          {problem.message}
        </p>
      )}
      <button class="primary steady">Enqueue</button>
      <datalist id="known-tubes">
        {tubes.map(({ name }) => (
          <option key={name} value={name} />
        ))}
      </datalist>
    </form>
  );
}

/** With the form out of the way once it is sent, a second click or Enter cannot send the job again. */
export function EnqueuePage(): VNode {
  useTitle('page', 'Enqueue');
  const { readOnly } = useStats();
  const [made, setMade] = useState<JobRef | undefined>(undefined);
  useLayoutEffect(() => document.querySelector<HTMLElement>('.enqueued p')?.focus(), [made]);
  return (
    <Card id="enqueue-page" title="Enqueue a job">
      <Empty notice={readOnly && ['The dashboard is read-only', 'It cannot enqueue jobs.']} />
      {!readOnly && !made && <Form onEnqueued={setMade} />}
      {made && (
        <div class="enqueued">
          <p tabIndex={-1}>
            Enqueued <a href={jobLink(made)}>{labelOf({ ...made, name: typed.name?.trim() ?? '' })}</a>.
          </p>
          <button onClick={() => setMade(undefined)}>Enqueue another</button>
        </div>
      )}
    </Card>
  );
}
