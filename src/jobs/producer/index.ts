// Enqueueing, cancelling and requests.

export { cancelJob, cancelRunning, deleteWaiting } from './cancel.js';
export { TracedSend } from './traced-send.js';
