import { show } from '../common/checks.js';
import { type Admin, InvalidInputError, type JobOptions, Producer, type Receipt } from '../jobs/index.js';
import { checkNameAsTube, messageOf, readJson } from '../jobs/internal/index.js';
import { HttpError, type HttpReply, json } from './http-reply.js';
import { invalid } from './options.js';

const KEYS = ['name', 'args', 'tube', 'delay', 'pri'];

/** They come as text, since a browser or the app's body parser would round large integers. */
function readArgs(text: unknown): unknown {
  if (text === undefined) return undefined;
  if (typeof text !== 'string') throw invalid('args', 'a string that holds JSON');
  try {
    return readJson(text);
  } catch (cause) {
    throw new InvalidInputError('args', `args is not JSON: ${messageOf(cause)}`, { cause });
  }
}

/** The producer checks the name and the options. It lives for one job, so that the dashboard has nothing to close. */
async function enqueue(admin: Admin, { name, args, ...options }: Record<string, unknown>): Promise<Receipt> {
  const value = readArgs(args);
  checkNameAsTube(name, options.tube ?? admin.clientOptions.codec?.defaults?.tube, 'fill in the tube');
  const producer = new Producer(admin.clientOptions);
  try {
    return await producer.enqueue(name as string, value, options as JobOptions);
  } finally {
    await producer.close();
  }
}

/** Answers with the job's receipt, or with an error and the `field` that is at fault. */
export async function enqueueReply(admin: Admin, body: Record<string, unknown>): Promise<HttpReply> {
  const unknown = Object.keys(body).find((key) => !KEYS.includes(key));
  if (unknown !== undefined) throw new HttpError(400, `The key ${show(unknown)} is unknown. Use ${KEYS.join(', ')}.`);
  try {
    return json(await enqueue(admin, body));
  } catch (error) {
    if (!(error instanceof InvalidInputError)) throw error;
    // A fault within the arguments has its path as its field.
    return { ...json({ error: error.message, field: KEYS.find((key) => error.field.startsWith(key)) }), status: 400 };
  }
}
