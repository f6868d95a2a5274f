import { createHash } from 'node:crypto';

/** A number from 0 up to 1 that depends only on the seed and the question, whenever it is asked. */
export type Draw = (question: string, index: number) => number;

export const drawWith =
  (seed: string): Draw =>
  (question, index) =>
    createHash('sha256').update(`${seed} ${question} ${index}`).digest().readUInt32BE() / 2 ** 32;
