import type { ClientSettings } from '../../jobs/internal/index.js';
import type { Driver } from '../database/drivers.js';
import type { TableName } from '../table/table.js';

/** `OutboxOptions`, checked and with the defaults filled in. */
export interface RelaySettings extends ClientSettings {
  readonly driver: Driver;
  readonly table: TableName;
  readonly timeoutMs: number | undefined;
  readonly maxJobSize: number;
  readonly pollMs: number;
  /** Undefined leaves it to the codec. */
  readonly reports: boolean | undefined;
}
