export { Signal } from './signal/index.js';
export type { ConnectOptions, ReadonlySignal, Slot, Value } from './signal/index.js';

export { Emitter, Service, withEmitter } from './phases/index.js';
export type {
  AnyEvents,
  Emission,
  EventMap,
  EventName,
  EventSlot,
  Listener,
  Mixin,
  Phase,
  RunResult,
} from './phases/index.js';
