import { DEFAULT_MAX_JOB_SIZE, MAX_JOB_SIZE } from '../../beanstalk/limits.js';
import { checkFlag, checkInteger, checkMs } from '../../common/checks.js';
import { checkOptionNames } from '../../common/option-names.js';
import { outboxTimings } from '../../common/timings.js';
import { checkClientOptions, type ClientSettings } from '../../jobs/internal/index.js';
import { type Driver, driverOf } from '../database/drivers.js';
import { TableName } from '../table/table.js';
import type { OutboxOptions } from '../types.js';

/** Seconds that an ended job stays in the table. */
const DEFAULT_KEEP = 3600;

/** `OutboxOptions`, checked and with the defaults filled in. */
export interface RelaySettings extends ClientSettings {
  readonly driver: Driver;
  readonly table: TableName;
  readonly timeoutMs: number | undefined;
  readonly maxJobSize: number;
  readonly pollMs: number;
  readonly keep: number;
  /** Undefined leaves it to the codec. */
  readonly reports: boolean | undefined;
}

export function checkOutboxOptions(options: OutboxOptions): RelaySettings {
  checkOptionNames('Outbox', options);
  const client = checkClientOptions(options);
  const { table = 'signalstalk_outbox', keep = DEFAULT_KEEP, reports, timeoutMs } = options;
  const { maxJobSize = DEFAULT_MAX_JOB_SIZE, pollMs = outboxTimings.pollMs } = options;
  const driver = driverOf(options.database);
  return {
    ...client,
    driver,
    timeoutMs: timeoutMs === undefined ? undefined : checkMs('timeoutMs', timeoutMs),
    table: new TableName(table, driver.dialect),
    maxJobSize: checkInteger('maxJobSize', maxJobSize, 1, MAX_JOB_SIZE),
    pollMs: checkMs('pollMs', pollMs),
    keep: checkInteger('keep', keep),
    reports: reports === undefined ? undefined : checkFlag('reports', reports),
  };
}
