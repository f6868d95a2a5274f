export { Emitter } from './emitter.js';
export { type RunResult, Service } from './service.js';
export type { AnyEvents, Emission, EventMap, EventName, EventSlot, Listener, Phase } from './types.js';
export { type Mixin, withEmitter } from './with-emitter.js';

// For the folders that build on phases alone.
export { emitPhases } from './emitter.js';
export { type ConnectOptions, isObject, iterate, type ReadonlySignal, Signal, type Slot } from '../signal/index.js';
