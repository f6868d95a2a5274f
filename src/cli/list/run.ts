import { firstValueFrom, merge, ReplaySubject } from 'rxjs';
import type { ServerError } from '../../beanstalk/errors.js';
import type { Admin } from '../../jobs/index.js';
import { hintAtCodecs, otherCodecs } from '../codec-hint.js';
import { count, outputClosed } from '../output.js';
import { finishing, stopSignals } from '../process-signals.js';
import { Progress } from '../progress.js';
import { requireWhole, warnUnreachable } from '../with-admin.js';
import { jsonListing, type ListEnd, type ListOptions, textListing } from './listing.js';

const MAX_PAGE = 1000;

/** Resolves once the reader has taken the text, so that a slow one holds up the search and fills no memory. */
const write = (text: string): Promise<unknown> => new Promise((done) => process.stdout.write(text, done));

/** Prints jobs as it finds them, until it has enough, a stop signal arrives or nobody reads. */
export async function listJobs(admin: Admin, options: ListOptions): Promise<void> {
  const { tube, state, search, json } = options;
  const wanted = options.all ? Infinity : options.limit;
  const listing = json ? jsonListing() : textListing(options);
  const progress = new Progress();
  const down = new Map<string, ServerError>();
  const codecs = new Set<string>();
  let end: ListEnd | undefined;

  let stopped = false;
  const stop = new ReplaySubject<void>(1);
  const stops = merge(stopSignals, outputClosed).subscribe(() => {
    stopped = true;
    progress.clear();
    stop.next();
  });

  /** Resolves to whether to go on. */
  const listPage = async (): Promise<boolean> => {
    const { listed: before = 0, next: after = options.after } = end ?? {};
    const page = await admin.jobs({ tube, state, search, after, limit: Math.min(MAX_PAGE, wanted - before) });
    for (const error of page.unreachable) down.set(error.server, error);
    if (!json) for (const name of otherCodecs(page.jobs, options.codec)) codecs.add(name);
    const listed = before + page.jobs.length;
    end = { listed, total: page.total, next: page.next, unreachable: [...down.values()] };
    if (page.jobs.length > 0) {
      progress.clear();
      await firstValueFrom(merge(write(listing.page(page.jobs)), stop));
    }
    if (stopped || page.next === undefined || listed >= wanted) return false;
    // It would be drawn over the unfinished line of JSON.
    if (!(json && listed > 0 && process.stdout.isTTY)) {
      progress.show('Searching', page.progress, `${count(listed, 'job')} so far`);
    }
    return true;
  };

  await finishing(async () => {
    try {
      while (await listPage());
    } finally {
      stops.unsubscribe();
      progress.clear();
      // After an error too, so that the JSON is whole and the list can be taken up again.
      if (end) process.stdout.write(listing.end(end));
      hintAtCodecs(codecs);
      warnUnreachable([...down.values()]);
    }
  }, 'Ending the list.');
  requireWhole([...down.values()]);
}
