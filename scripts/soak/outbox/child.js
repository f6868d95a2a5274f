// What the writers, relays and workers have in common.
import { openSync, writeSync } from 'node:fs';
import { join } from 'node:path';

export const settings = JSON.parse(process.argv[2]);
const ledger = openSync(join(settings.folder, 'ledger'), 'a');

/**
 * Notes a step with a synchronous write, which a SIGKILL cannot take back. All processes append to one file, so its
 * order is that of the events. The line break comes first, so that a line which a kill cut short cannot spoil the next.
 */
export const note = (...words) => writeSync(ledger, `\n${words.join(' ').replaceAll('\n', ' ')} .`);

process.once('disconnect', () => process.exit(1));
