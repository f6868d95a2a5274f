import {
  type Attributes,
  type Counter,
  type Histogram,
  type MeterProvider,
  metrics,
  ValueType,
} from '@opentelemetry/api';
import { ERROR_TYPE, OTHER, SCOPE, TUBE } from './attributes.js';
import { guarded } from './guards.js';

const BUCKETS = [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10];
/** Tubes and the names of errors can be made from data, and each value is a series that the SDK keeps for good. */
const MAX_VALUES = { [TUBE]: 200, [ERROR_TYPE]: 50 };

/** The instruments on one provider. */
class Instruments {
  readonly sent: Counter;
  readonly consumed: Counter;
  readonly sendDuration: Histogram;
  readonly processDuration: Histogram;
  readonly #limits = Object.entries(MAX_VALUES).map(([key, max]) => ({ key, max, seen: new Set<unknown>() }));

  constructor(readonly provider: MeterProvider) {
    const meter = provider.getMeter(SCOPE);
    const counter = (name: string, description: string): Counter =>
      meter.createCounter(name, { description, unit: '{message}', valueType: ValueType.INT });
    const histogram = (name: string, description: string): Histogram =>
      meter.createHistogram(name, { description, unit: 's', advice: { explicitBucketBoundaries: BUCKETS } });
    this.sent = counter('messaging.client.sent.messages', 'Jobs that were sent, whether or not they were stored.');
    this.consumed = counter('messaging.client.consumed.messages', 'Attempts at jobs.');
    this.sendDuration = histogram('messaging.client.operation.duration', 'The time to store a job.');
    this.processDuration = histogram('messaging.process.duration', 'The time to run and settle a job or a batch.');
  }

  /** `attributes`, with OTHER for a value that is past its limit. */
  bounded(attributes: Attributes): Attributes {
    let kept = attributes;
    for (const { key, max, seen } of this.#limits) {
      const value = attributes[key];
      if (value === undefined || seen.has(value)) continue;
      if (seen.size < max) seen.add(value);
      else kept = { ...kept, [key]: OTHER };
    }
    return kept;
  }
}

let instruments: Instruments | undefined;

/** Unlike a tracer, a meter that was made before the SDK was registered never records. So each use asks anew. */
function record(attributes: Attributes, write: (instruments: Instruments, attributes: Attributes) => void): void {
  guarded(() => {
    const provider = metrics.getMeterProvider();
    if (instruments?.provider !== provider) instruments = new Instruments(provider);
    write(instruments, instruments.bounded(attributes));
  });
}

export function recordSend(seconds: number, attributes: Attributes): void {
  record(attributes, ({ sent, sendDuration }, bounded) => {
    sent.add(1, bounded);
    sendDuration.record(seconds, bounded);
  });
}

export function recordConsumed(attributes: Attributes): void {
  record(attributes, ({ consumed }, bounded) => consumed.add(1, bounded));
}

export function recordProcess(seconds: number, attributes: Attributes): void {
  record(attributes, ({ processDuration }, bounded) => processDuration.record(seconds, bounded));
}
