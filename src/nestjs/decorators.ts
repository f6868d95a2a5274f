import type { AnyJobs, HandlerOptions, JobName, ScheduleOptions } from '../jobs/index.js';
import type { AnyEvents, ConnectOptions, EventName, Phase } from '../phases/index.js';
import { declare } from './declarations.js';

/** The options of `OnEvent`. */
export interface OnEventOptions extends ConnectOptions {
  /** The phase to listen to. Default 'on'. */
  phase?: Phase | undefined;
}

/**
 * Makes a method the handler of the job `name`, as `consumer.job` does. It is called with the arguments and the job.
 * With `Jobs` given, the compiler checks the name.
 */
export function OnJob<Jobs = AnyJobs>(name: NoInfer<JobName<Jobs>>, options: HandlerOptions = {}): MethodDecorator {
  return declare({ decorator: 'OnJob', name, options });
}

/**
 * Enqueues the job `name` at each tick of `cron`, as `consumer.schedule` does, and makes the method its handler. To
 * give that handler options, add `OnJob` with the same name. With `Jobs` given, the compiler checks the name.
 */
export function OnSchedule<Jobs = AnyJobs>(
  name: NoInfer<JobName<Jobs>>,
  cron: string,
  options: ScheduleOptions = {},
): MethodDecorator {
  return declare({ decorator: 'OnSchedule', name, cron, options });
}

/**
 * Makes a method listen to `event` on the module's `Emitter`. Its errors reach whoever emitted the event, unless it
 * has an `onError`. With `Events` given, the compiler checks the name.
 */
export function OnEvent<Events = AnyEvents>(
  event: NoInfer<EventName<Events>>,
  options: OnEventOptions = {},
): MethodDecorator {
  return declare({ decorator: 'OnEvent', name: event, options });
}
