import fc from 'fast-check';
import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { readHeaders } from '../../../src/jobs/protocol/headers.js';
import { readStamp } from '../../../src/jobs/protocol/receipt.js';
import { readReport } from '../../../src/jobs/reports/report.js';
import { markerOf, readScheduleState } from '../../../src/jobs/schedules/stored-schedules.js';
import { bodies, damaged } from '../../support/damaged.js';

const stored = (name: string) => readFileSync(new URL(`fixtures/stored/${name}`, import.meta.url), 'utf8');
const RUNS = { seed: 13, numRuns: 1000 };
const isCount = (value: unknown) => Number.isSafeInteger(value) && (value as number) >= 0;

describe('malformed input', () => {
  it('gives only valid headers', () => {
    const json = JSON.stringify({
      scheduledAt: 1,
      ...(JSON.parse(stored('headers-v1-request.json')) as { signalstalk: object }[])[2]!.signalstalk,
    });
    const check = (text: string) => {
      const { attempts = 1, backoff = 0, scheduledAt = 0, reply } = readHeaders(JSON.parse(text)) ?? {};
      expect(isCount(attempts - 1) && typeof attempts === 'number').toBe(true);
      expect(typeof backoff === 'number' && backoff >= 0 && backoff < 2 ** 32).toBe(true);
      expect(new Date(scheduledAt).getTime()).toBe(scheduledAt);
      expect(!reply || (/^signalstalk\.reply\.\w+$/.test(reply.tube) && isCount(reply.request))).toBe(true);
    };
    fc.assert(fc.property(fc.oneof(damaged(json), fc.json()), check), RUNS);
  });

  it('gives a valid report, or none', () => {
    const lines = stored('reports-v1.jsonl').trimEnd().split('\n');
    const check = (body: Buffer) => {
      const report = readReport(body);
      if (!report) return;
      expect([isCount(report.request), isCount(report.index), typeof report.run]).toEqual([true, true, 'string']);
      expect(['value', 'result', 'end', 'failed', 'cancelled']).toContain(report.kind);
      if (report.kind === 'failed')
        expect([typeof report.error.name, typeof report.error.message]).toEqual(['string', 'string']);
    };
    fc.assert(fc.property(fc.oneof(...lines.map(bodies)), check), RUNS);
  });

  it('gives a marker that can be used and written again, or none', () => {
    const check = (body: Buffer) => {
      const marker = readScheduleState(body);
      if (!marker) return;
      const { job, next, last = { at: 0, id: 0 }, revision, fingerprint } = marker;
      expect([revision, job.pri, job.ttr, last.id].every(isCount) && job.pri < 2 ** 32 && job.ttr < 2 ** 32).toBe(true);
      expect([new Date(next).getTime(), new Date(last.at).getTime()]).toEqual([next, last.at]);
      for (const name of [job.tube, fingerprint]) expect(name).toMatch(/^(?!signalstalk\.failed)[\w+/;.$()-]+$/);
      expect(readScheduleState(Buffer.from(markerOf(marker.id).putOf(marker).body))).toEqual(marker);
    };
    fc.assert(fc.property(bodies(stored('marker-v1.json')), check), RUNS);
  });

  it('gives a stamp only for text that has all of its parts', () => {
    const part = fc.oneof(
      fc.constantFrom('1', '2', '0', '', 'mail', '1797814800', '-1'),
      fc.string().filter((text) => !text.includes(':')),
    );
    const check = (parts: string[]) => {
      const [version = '', instance, second = '', tube] = parts;
      const whole = /^[1-9]\d*$/.test(version) && /^\d+$/.test(second) && tube;
      expect(readStamp(parts.join(':'))).toEqual(whole ? { instance, second: Number(second), tube } : undefined);
      expect(readStamp(parts)).toBeUndefined();
    };
    fc.assert(fc.property(fc.array(part, { maxLength: 5 }), check), RUNS);
  });
});
