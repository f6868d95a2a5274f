import { Signal } from 'signalstalk';
import { startServer } from 'signalstalk/embedded';
import { Producer } from 'signalstalk/jobs';
import { testQueue } from 'signalstalk/testing';

export const changed = new Signal<[count: number]>().asObservable();
export const producer = new Producer<{ mail: { to: string } }>();
export const receipt = producer.enqueue('mail', { to: 'ada' });
export const started = [startServer(), testQueue()] as const;
