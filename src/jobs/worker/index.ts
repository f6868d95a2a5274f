// Reserving and running jobs. Start with `pipeline.ts`.

export { controlOf } from './consumer.js';
export { type Delivery, workChannel, type WorkEvent } from './work-channel.js';
