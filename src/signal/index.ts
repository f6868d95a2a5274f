export { check, isObject, isPromise } from './checks.js';
export { hide, type WithHidden } from './hidden-state.js';
export { iterate } from './iterate.js';
export { applyOptions, readOptions } from './options.js';
export { type ReadonlySignal, SignalView } from './readonly-signal.js';
export { emitIsolated, Signal } from './signal.js';
export { awaitEach, callInTurn } from './slot-calls.js';
export { methodSlot, Slots, SlotSubscription } from './slots.js';
export type { ConnectOptions, Slot, Value } from './types.js';
