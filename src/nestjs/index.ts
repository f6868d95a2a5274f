/// <reference lib="esnext.disposable" preserve="true" />

export { OnEvent, type OnEventOptions, OnJob, OnPublished, OnSchedule } from './decorators.js';
export { SignalstalkModule } from './module.js';
export { SIGNALSTALK_OPTIONS, type SignalstalkAsyncOptions, type SignalstalkOptions } from './options.js';
