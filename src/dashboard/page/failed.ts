import type { FailedView, JobView, StampedJob, StatsView } from '../views.js';
import { type Act, confirmed, isAsking, tell, whileBusy } from './actions.js';
import { getAllFailed, getFailed } from './client.js';
import { find, type Notice, Rows, setNotice, setText } from './dom.js';
import { jobRows, type Unexplained, unexplainedRows } from './failed-rows.js';
import { count, messageOf, plural } from './format.js';
import { upServers } from './history.js';

const PAGE = 25;
/** Listing reserves records on the servers, so a stream of failures is followed no faster than this. */
const SOONEST_MS = 3000;
/** Counts do not show that one job was retried while another failed, so the list is checked this often anyway. */
const LATEST_MS = 60_000;
/** An uptime is in whole seconds, and takes a while to arrive. */
const UPTIME_ERROR_MS = 5000;

const section = find('#failed');
const list = find('.jobs', section);
const filter = find('select', section) as HTMLSelectElement;
const catchUp = find('.catch-up', section);

/** Whether new rows would move, close or unselect something that a person is busy with. */
function isBeingRead(): boolean {
  const selection = getSelection();
  const selected = selection?.isCollapsed === false && selection.containsNode(list, true);
  return selected || isAsking() || list.querySelector('details[open], :focus-visible') !== null;
}

/** The failed jobs. They are listed again when the counts say that they changed, and not while they are being read. */
export class FailedList {
  readonly #jobs: Rows<JobView>;
  readonly #unexplained: Rows<Unexplained>;
  readonly #options = new Rows<string>(filter, {
    keyOf: (tube) => tube,
    create: (tube) => new Option(tube || 'All tubes', tube),
    update: () => undefined,
  });
  readonly #startedAt = new Map<string, number>();
  #stats: StatsView | undefined;
  #page: FailedView | undefined;
  #problem: string | undefined;
  #wanted = PAGE;
  /** The counts that the rows match, or undefined if they match none. */
  #listedFor: string | undefined;
  #listedAt = -Infinity;
  #loading: object | undefined;

  constructor(private readonly act: Act) {
    this.#jobs = jobRows(list, act, () => this.#stats?.time ?? 0);
    this.#unexplained = unexplainedRows(find('.unexplained', section), act);
    filter.onchange = () => this.#startOver();
    catchUp.onclick = () => {
      find('#failed-title').focus({ preventScroll: true });
      return this.reload();
    };
    find('.more', section).onclick = () => {
      this.#wanted += 2 * PAGE;
      return this.reload();
    };
    for (const change of ['retry', 'remove'] as const) {
      const button = find(`.${change}-all`, section);
      button.onclick = () => this.#changeAll(button, change);
    }
  }

  /** Follows new counts. */
  update(stats: StatsView): void {
    this.#stats = stats;
    const changed = this.#counts() !== this.#listedFor;
    const held = isBeingRead();
    const age = performance.now() - this.#listedAt;
    // With nothing to list there is nothing to ask, and so no reason to wait.
    const due = this.#total() === 0 || age > (changed ? SOONEST_MS : LATEST_MS);
    if (this.#sawRestart(stats)) void this.reload();
    else if (due && !held && !this.#loading) void this.reload({ unlessRead: true });
    catchUp.hidden = !(changed && held);
    this.#render();
  }

  /** Shows one tube's jobs, and goes there. */
  narrowTo(tube: string): void {
    this.#showOptions(tube);
    find('#failed-title').focus();
    void this.#startOver();
  }

  async reload({ unlessRead = false } = {}): Promise<void> {
    const [counts, total] = [this.#counts(), this.#total()];
    const loading = (this.#loading = {});
    let page: FailedView | undefined = { jobs: [], total: 0, unreachable: [] };
    let problem: string | undefined;
    if (total > 0) {
      this.#listedAt = performance.now();
      try {
        page = await getFailed(filter.value, this.#wanted);
      } catch (error) {
        [page, problem] = [undefined, messageOf(error)];
      }
    }
    if (page && page.unreachable.length > 0) problem = this.#leftOut(page);
    if (loading !== this.#loading) return;
    this.#loading = undefined;
    if (unlessRead && isBeingRead()) return;
    [this.#page, this.#problem] = [page, problem];
    this.#listedFor = page?.total === total ? counts : undefined;
    catchUp.hidden = true;
    this.#render();
  }

  /** A server that is down is shown as such elsewhere. One that is up would pass for having no failed jobs. */
  #leftOut({ unreachable }: FailedView): string | undefined {
    const up = (this.#stats ? upServers(this.#stats) : []).filter(({ server }) => unreachable.includes(server));
    if (up.length === 0) return undefined;
    return `Those of ${up.map(({ server }) => server).join(', ')} cannot be read. "signalstalk failed" says why.`;
  }

  /** After a restart an id may be another job's, so no row is worth holding on to. */
  #sawRestart(stats: StatsView): boolean {
    const restarted = upServers(stats).filter(({ server, uptimeSeconds }) => {
      const [earlier, startedAt] = [this.#startedAt.get(server), stats.time - uptimeSeconds * 1000];
      this.#startedAt.set(server, startedAt);
      return earlier !== undefined && startedAt - earlier > UPTIME_ERROR_MS;
    });
    return restarted.length > 0;
  }

  #startOver(): Promise<void> {
    [this.#wanted, this.#page, this.#problem, this.#listedFor] = [PAGE, undefined, undefined, undefined];
    this.#render();
    return this.reload();
  }

  async #changeAll(button: HTMLElement, change: 'retry' | 'remove'): Promise<void> {
    const tube = filter.value;
    let jobs: StampedJob[] = [];
    await whileBusy(button, async () => {
      try {
        jobs = await getAllFailed(tube);
      } catch (error) {
        tell(`Could not ${change}. ${messageOf(error)}`, true);
      }
    });
    if (jobs.length === 0) return;
    const what = `${plural(jobs.length, 'failed job')} of ${tube || 'all tubes'}`;
    const [verb, fate] =
      change === 'retry' ? (['Retry', 'run again'] as const) : (['Remove', 'be deleted for good'] as const);
    if (!(await confirmed(verb, what, `They will ${fate}.`))) return;
    await this.act(button, change, { jobs });
    if (button.hidden) find('#failed-title').focus({ preventScroll: true });
  }

  #failing(tubes = this.#stats?.tubes ?? []): StatsView['tubes'] {
    return tubes.filter(({ name, failed }) => failed > 0 && (filter.value || name) === name);
  }

  #total(): number {
    return this.#failing().reduce((sum, { failed }) => sum + failed, 0);
  }

  #counts(): string {
    const servers = this.#stats ? upServers(this.#stats) : [];
    return servers
      .flatMap(({ server, tubes }) => this.#failing(tubes).map(({ name, failed }) => `${server} ${name} ${failed}`))
      .join();
  }

  #showOptions(chosen: string): void {
    const failing = this.#stats?.tubes.filter(({ failed }) => failed > 0).map(({ name }) => name) ?? [];
    this.#options.show(['', chosen, ...failing].sort());
    if (filter.value !== chosen) filter.value = chosen;
  }

  /** What the counts have beyond the list. That is known only when the list is whole, and matches them. */
  #showUnexplained(): void {
    const page = this.#page;
    if (!page || page.next !== undefined) {
      this.#unexplained.show([]);
      return;
    }
    if (this.#listedFor !== this.#counts()) return;
    const tubes = this.#failing().map(({ name: tube, failed }) => {
      return { tube, failed, jobs: failed - page.jobs.filter((job) => job.tube === tube).length };
    });
    this.#unexplained.show(tubes.filter(({ jobs }) => jobs > 0));
  }

  #emptyNotice(): Notice {
    if (this.#stats && upServers(this.#stats).length === 0) {
      return ['Failed jobs are unknown', 'They appear when a server answers.'];
    }
    if (this.#problem !== undefined) return ['Failed jobs cannot be listed', this.#problem];
    if (this.#total() > 0) return ['Loading…', ''];
    const where = filter.value ? ` in ${filter.value}` : '';
    const down = this.#stats?.servers.filter(({ up }) => !up).map(({ server }) => server) ?? [];
    if (down.length > 0)
      return [`No failed jobs${where} on the servers that are up`, `Those of ${down.join(', ')} are unknown.`];
    return [`No failed jobs${where}`, 'A job that runs out of attempts appears here, with the reason.'];
  }

  #render(): void {
    const total = this.#total();
    this.#showOptions(filter.value);
    this.#jobs.show(this.#page?.jobs ?? []);
    this.#showUnexplained();
    setText(find('h2 small', section), total > 0 ? count(total) : '');
    filter.hidden = filter.length === 1 && document.activeElement !== filter;
    for (const button of ['.retry-all', '.remove-all']) find(button, section).hidden = total === 0;
    find('footer', section).hidden = this.#page?.next === undefined;
    setNotice(
      find('.empty', section),
      section.querySelector('li') && this.#problem === undefined ? undefined : this.#emptyNotice(),
    );
  }
}
