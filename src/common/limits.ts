/** The largest count that an option takes. It is also the largest pri, delay or ttr that beanstalkd takes. */
export const MAX_UINT32 = 2 ** 32 - 1;

/** The longest wait that `setTimeout` honours. A longer one would fire at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1;
