export { NO_RATE_LIMITS, OUTCOMES_PRINTED } from './consumer.js';
export { type Delivery, workChannel, type WorkEvent } from './time-limit.js';
