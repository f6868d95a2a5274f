export { check, isObject, isPromise } from './checks.js';
export { SlotSubscription } from './slot-subscription.js';
export { hide, type WithHidden } from './hidden-state.js';
export { emitInTurn } from './emit-in-turn.js';
export { type ReadonlySignal, SignalView } from './readonly-signal.js';
export { Signal } from './signal.js';
export { methodSlot, Slots } from './slots.js';
export type { ConnectOptions, Slot, Value } from './types.js';
