import { Emitter } from 'signalstalk';
import { Consumer, type Producer } from 'signalstalk/jobs';
import { testQueue } from 'signalstalk/testing';
import { producer } from './required.cjs';

// A class with private members is the same type on both sides only if it is declared once.
export const same: Producer<{ mail: { to: string } }> = producer;
export const saved = new Emitter<{ saved: [] }>().signal('saved');
export const { outcomes } = new Consumer();
export const waiting = (await testQueue()).jobs();
