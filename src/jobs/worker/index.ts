export { controlOf } from './consumer.js';
export { type Delivery, workChannel, type WorkEvent } from './work-channel.js';
