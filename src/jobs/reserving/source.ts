import type { Address } from '../../beanstalk/address.js';
import type { ReplySweeper } from '../requests/reply-sweeper.js';
import { Capacity } from './capacity.js';
import type { Limits } from './limits.js';

/**
 * Some tubes on one server. Usually that is all of a consumer's tubes. A name with limits of its own has a source of
 * its own on each server, so that its jobs stay on the server while it is at its limit.
 */
export interface Source {
  readonly server: Address;
  readonly tubes: readonly string[];
  readonly limits: Limits | undefined;
  /** The sources of one server share it. */
  readonly sweeper: ReplySweeper;
  /** All sources share it. */
  readonly capacity: Capacity;
}
