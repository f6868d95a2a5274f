import type { JobListView, JobRowView, LookupView, StatsView } from '../views.js';
import { get } from './client.js';
import { find, type Notice, Rows, setText } from './dom.js';
import { count, messageOf, plural } from './format.js';
import { linkTo } from './links.js';
import { listRows } from './list-rows.js';
import { PagedList, type Source } from './paged-list.js';
import type { Page, Visit } from './router.js';

type Filter = Record<'tube' | 'state' | 'search', string>;

const element = find('#list-page');
const form = find('form', element);
const [tubeField, stateField] = [find('#list-tube'), find('#list-state')] as [HTMLSelectElement, HTMLSelectElement];
const searchField = find('#list-search') as HTMLInputElement;
const named = find('#named');

function sourceOf(filter: Filter): Source<JobRowView> {
  const { tube, state, search } = filter;
  const kind = `${state} job`.trim();
  const none = `No ${kind}s${tube && ` in ${tube}`}`;
  const hint: Notice = [none, 'A job that has completed is deleted, and so is not listed.'];
  let total = 0;
  return {
    async ask(paging, signal) {
      const page = await get<JobListView>('jobs', { ...filter, ...paging }, signal);
      total = page.total;
      return page;
    },
    // Jobs come and go between pages, so more may be shown than there are by now.
    summary: (shown) => `${count(shown)} ${search ? 'found among' : 'of'} ${plural(Math.max(shown, total), kind)}`,
    none: search ? [`${none} contain "${search}"`, hint[1]] : hint,
  };
}

/** The jobs of a tube and a state that contain a text. The address holds all three. */
export class ListPage implements Page {
  readonly element = element;
  readonly title = 'Jobs';
  #stats: StatsView | undefined;
  readonly #now = (): number => this.#stats?.time ?? 0;
  readonly #list = new PagedList(find('#listed'), listRows(find('#listed ul'), this.#now));
  readonly #named = listRows(find('ul', named), this.#now);
  readonly #tubes = new Rows<string>(tubeField, {
    keyOf: (tube) => tube,
    create: (tube) => new Option(tube || 'All tubes', tube),
    update: () => undefined,
  });
  /** The address whose jobs are shown, and the link among them that was followed. */
  #shown: { readonly link: string; opened?: HTMLElement | null } | undefined;
  #lookup: object | undefined;

  constructor() {
    tubeField.onchange = stateField.onchange = () => (form as HTMLFormElement).requestSubmit();
    element.onclick = ({ target }) => {
      if (this.#shown) this.#shown.opened = (target as Element).closest<HTMLElement>('li a');
    };
  }

  /** Has the next visit list the jobs anew. */
  forget(): void {
    this.#shown = undefined;
  }

  update(stats: StatsView): void {
    this.#stats = stats;
    this.#showTubes(tubeField.value);
  }

  enter({ query, signal, from }: Visit): void {
    const { tube = '', state = '', search = '' } = Object.fromEntries(query);
    const filter = { tube, state, search };
    this.#showTubes(tube);
    [stateField.value, searchField.value] = [state, search];
    const bulk = find('.bulk', element);
    bulk.hidden = state !== 'failed' || search !== '';
    bulk.setAttribute('href', linkTo('', { show: 'failed', tube }));

    signal.addEventListener('abort', () => this.#list.stop());
    form.onsubmit = (event) => {
      event.preventDefault();
      const link = linkTo('jobs', { tube: tubeField.value, state: stateField.value, search: searchField.value.trim() });
      if (link === location.hash) this.#start(filter, signal);
      else location.hash = link;
    };
    // A search may have taken long, so it is kept for whoever comes back from one of its jobs.
    const opened = from === 'job' && this.#shown?.link === location.hash ? this.#shown.opened : undefined;
    if (opened) opened.focus();
    else this.#start(filter, signal);
  }

  #start(filter: Filter, signal: AbortSignal): void {
    this.#shown = { link: location.hash };
    this.#list.start(sourceOf(filter));
    void this.#offerById(filter.search, signal);
  }

  /** A search reads only bodies, so one that looks like an id is also looked up as one, in any tube and state. */
  async #offerById(search: string, signal: AbortSignal): Promise<void> {
    const lookup = (this.#lookup = {});
    const id = /^#?(\d{1,15}(?:@\S+:\d+|@unix:\/.+)?)$/i.exec(search)?.[1];
    named.hidden = true;
    if (id === undefined) return;
    const [result] = await Promise.allSettled([get<LookupView>('lookup', { id }, signal)]);
    if (signal.aborted || lookup !== this.#lookup) return;
    const jobs = result.status === 'fulfilled' ? result.value.jobs : [];
    const none =
      result.status === 'fulfilled' ? 'None. A job that has completed is deleted.' : messageOf(result.reason);
    setText(find('h3', named), `With the id ${id}`);
    setText(find('header p', named), jobs.length > 0 ? '' : none);
    this.#named.show(jobs);
    named.hidden = false;
  }

  #showTubes(chosen: string): void {
    this.#tubes.show(['', chosen, ...(this.#stats?.tubes ?? []).map(({ name }) => name)].sort());
    if (tubeField.value !== chosen) tubeField.value = chosen;
  }
}
