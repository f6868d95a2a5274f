import type { Receipt } from 'signalstalk/jobs';

export type Note = (...words: (string | number)[]) => void;
export function openLedger(path: string): Note;
export function copyOf(job: Pick<Receipt, 'id' | 'server'>, servers: readonly string[]): number;
