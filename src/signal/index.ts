export { check, isObject, isPromise } from './checks.js';
export { Connection } from './connection.js';
export { hide, type Host } from './hidden.js';
export { inTurn } from './in-turn.js';
export { type ReadonlySignal, SignalView } from './readonly-signal.js';
export { Signal } from './signal.js';
export { methodSlot, Slots } from './slots.js';
export type { ConnectOptions, Slot, Value } from './types.js';
