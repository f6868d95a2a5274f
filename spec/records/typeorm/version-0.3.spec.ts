import { DataSource } from 'typeorm';
import { DataSource as OldDataSource } from 'typeorm-0.3';
import { describe, expect, it, vi } from 'vitest';
import { full } from '../../support/tiers.js';
import { leaveOutSequelize } from '../support/each-orm.js';

vi.mock('typeorm', () => import('typeorm-0.3'));
leaveOutSequelize();

describe('with TypeORM 0.3', full, async () => {
  it('is what these specs import', () => expect(DataSource).toBe(OldDataSource));

  await import('../phases.spec.js');
  await import('../committed.spec.js');
  await import('../committed-slots.spec.js');
  await import('../enqueue.spec.js');
  await import('../mariadb.spec.js');
  await import('./enqueue.spec.js');
  await import('./lifecycle.spec.js');
  await import('./rows.spec.js');
  await import('./transactions.spec.js');
});
