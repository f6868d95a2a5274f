// How a job is shown, whether a server has it, or the outbox, or both.
import { cut } from '../common/text.js';
import type { JobInfo } from '../jobs/index.js';
import { argsJson, argsText, errorText, type TextSearch } from '../jobs/internal/index.js';
import type { InspectedJob } from '../outbox/history/inspector.js';
import type { JobDetailView, JobFacts, JobRowView, JobState } from './views.js';

/** How many characters of a user's text a row has. */
const ROW_TEXT = 200;
/** How many characters of its arguments, its progress and its result a job's own page has. */
const PAGE_TEXT = 262_144;
/** How many characters a search's match has on each side. */
const CONTEXT = 40;
const MAX_BLOCKERS = 20;

/** What a listing of failures knows of a job too. */
export type ServerJob = Omit<JobInfo, 'pri' | 'ttr' | 'enqueuedAt'> & Partial<JobInfo>;

/** A job, as far as each side knows it. At least one does. */
export interface KnownJob {
  readonly onServer?: ServerJob | undefined;
  readonly record?: InspectedJob | undefined;
  readonly lacksRecord?: boolean;
}

/** The server knows more of a job that has been sent, and learns of a failure before the table does. */
function stateOf({ status, waitsFor, dueAt }: InspectedJob, onServer: ServerJob | undefined): JobState {
  if (status === 'sent') return onServer?.state ?? status;
  if (status !== 'waiting') return status;
  return waitsFor.length > 0 ? 'blocked' : Number(dueAt) > Date.now() ? 'delayed' : status;
}

export function factsOf({ onServer, record, lacksRecord }: KnownJob): JobFacts {
  const job = (record ?? onServer) as InspectedJob | ServerJob;
  const state = record ? stateOf(record, onServer) : (job as ServerJob).state;
  const ended = onServer ? onServer.attempt - (onServer.state === 'failed' ? 0 : 1) : 0;
  return {
    ...(onServer && { id: onServer.id, server: onServer.server, stamp: onServer.stamp }),
    ...(record && { outboxId: record.id, created: record.createdAt?.getTime() }),
    ...{ tube: job.tube, name: cut(job.name, ROW_TEXT), state },
    attempts: Math.max(ended, record?.attempts ?? 0),
    enqueuedAt: (record ? record.createdAt : onServer?.enqueuedAt)?.getTime(),
    readyAt: state === 'delayed' ? (onServer?.readyAt ?? record?.dueAt)?.getTime() : undefined,
    endedAt: (record?.endedAt ?? onServer?.failedAt)?.getTime(),
    ...(record && { waitsFor: record.waitsFor.slice(0, MAX_BLOCKERS), blockers: record.waitsFor.length }),
    ...(lacksRecord && { lacksRecord }),
  };
}

const textOf = (value: unknown): string | undefined => (value === undefined ? value : argsText(value));

const errorOf = ({ onServer, record }: KnownJob): JobInfo['error'] =>
  record?.status === 'completed' ? undefined : (onServer?.error ?? record?.error);

function excerptOf({ input, index, 0: found }: RegExpExecArray): JobRowView['match'] {
  const before = `${index > CONTEXT ? '…' : ''}${input.slice(Math.max(0, index - CONTEXT), index)}`;
  return [before, cut(found, ROW_TEXT), cut(input.slice(index + found.length), CONTEXT)];
}

export function rowOf(known: KnownJob, search?: TextSearch): JobRowView {
  const { onServer, record } = known;
  const [facts, error] = [factsOf(known), errorOf(known)];
  const texts = {
    preview: textOf((record ?? onServer)?.args) ?? onServer?.body ?? record?.unreadable ?? '',
    reason: error && errorText(error),
    progress: record?.status === 'completed' ? undefined : textOf(record?.progress),
    result: textOf(record?.result),
  };
  const names = [(record ?? onServer)?.name, record?.id, record?.key, record?.tenant];
  const match = search?.findIn(texts.preview, texts.reason, texts.result, ...names, onServer?.body);
  const shortened = Object.entries(texts).map(([key, text]) => [key, text && cut(text, ROW_TEXT)]);
  return { ...facts, ...(Object.fromEntries(shortened) as typeof texts), match: match && excerptOf(match) };
}

export function detailOf(known: KnownJob): JobDetailView {
  const { onServer, record } = known;
  const args = (record ?? onServer)?.args;
  const written = argsJson(args);
  const texts = Object.entries({
    args: written?.json,
    typedArgs: written?.types === undefined ? undefined : argsText(args),
    body: written ? undefined : (onServer?.body ?? record?.unreadable),
    progress: textOf(record?.progress),
    result: textOf(record?.result),
  });
  return {
    ...factsOf(known),
    ...{ pri: onServer?.pri, ttr: onServer?.ttr, error: errorOf(known) },
    ...{ key: record?.key, tenant: record?.tenant, resultDropped: record?.resultDropped },
    expiresAt: onServer?.expiresAt?.getTime(),
    scheduledAt: onServer?.scheduledAt?.getTime(),
    ...Object.fromEntries(texts.map(([key, text]) => [key, text && cut(text, PAGE_TEXT)])),
    cut: texts.some(([, text = '']) => text.length > PAGE_TEXT),
  };
}
