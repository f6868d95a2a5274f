// A signal is an Observable, so RxJS's operators apply. Run: npx jiti examples/debounced-search.ts
import { setTimeout as pause } from 'node:timers/promises';
import { debounceTime, distinctUntilChanged, map } from 'rxjs';
import { Signal } from 'signalstalk';

const typed = new Signal<[text: string]>();

typed
  .pipe(
    map((text) => text.trim()),
    debounceTime(50),
    distinctUntilChanged(),
  )
  .subscribe((query) => console.log(`searching for "${query}"`));

const bursts = [
  ['b', 'be', 'bean'],
  ['beam', 'bea', 'bean '], // A typo and its correction: the query ends up as it was.
  ['beans', 'beanstalk'],
];

for (const burst of bursts) {
  for (const text of burst) typed.emit(text);
  await pause(200);
}
typed.complete();
