import { show } from '../common/checks.js';
import { InvalidInputError } from '../common/errors.js';
import { checkOptionNames } from '../common/option-names.js';
import type { Consumer, HandlerOptions, ProducerOptions } from '../jobs/index.js';
import { messageOf } from '../jobs/internal/index.js';
import type { Emitter } from '../phases/index.js';
import type { Declaration } from './declarations.js';
import type { DecoratedMethod } from './find-methods.js';

/** Runs `register` for each method, and names the method in any error. */
function forEach(methods: readonly DecoratedMethod[], register: (method: DecoratedMethod) => void): void {
  for (const method of methods) {
    try {
      register(method);
    } catch (cause) {
      const field = cause instanceof InvalidInputError ? cause.field : 'options';
      throw new InvalidInputError(field, `${method.label}: ${messageOf(cause)}`, { cause });
    }
  }
}

/** The jobs that a method handles: one for each `OnJob`, and one for each other name that it has a schedule for. */
function handlersOf(declarations: readonly Declaration[]): { name: string; options: HandlerOptions }[] {
  const handlers: ReturnType<typeof handlersOf> = declarations.filter((each) => each.decorator === 'OnJob');
  for (const { name, options } of declarations.filter((each) => each.decorator === 'OnSchedule')) {
    const handler = handlers.find((each) => each.name === name);
    const { tube } = options;
    if (!handler) handlers.push({ name, options: { tube } });
    else if (tube !== undefined && tube !== (handler.options.tube ?? name)) {
      const problem = `A schedule puts ${show(name)} in the tube ${show(tube)}, which its handler does not watch.`;
      throw new InvalidInputError('tube', `${problem} Give both the same tube.`);
    }
  }
  return handlers;
}

/** Gives `consumer` the methods' handlers and schedules. Scheduled jobs get the `pri` and `ttr` of `defaults`. */
export function registerJobs(methods: readonly DecoratedMethod[], consumer: Consumer, defaults: ProducerOptions): void {
  const owners = new Map<string, string>();
  forEach(methods, ({ label, declarations, call }) => {
    for (const { name, options } of handlersOf(declarations)) {
      const owner = owners.get(name);
      if (owner) throw new InvalidInputError('name', `Job ${show(name)} has a handler already, ${owner}.`);
      owners.set(name, label);
      consumer.job(name, call, options);
    }
    for (const schedule of declarations.filter((each) => each.decorator === 'OnSchedule')) {
      const { pri = defaults.pri, ttr = defaults.ttr } = schedule.options;
      consumer.schedule(schedule.name, schedule.cron, { ...schedule.options, pri, ttr });
    }
  });
}

/** Connects the methods that listen to events. */
export function registerEvents(methods: readonly DecoratedMethod[], emitter: Emitter): void {
  forEach(methods, ({ declarations, call }) => {
    for (const { name, options } of declarations.filter((each) => each.decorator === 'OnEvent')) {
      checkOptionNames('@OnEvent', options, ['phase', 'once', 'signal', 'onError']);
      const { phase, ...rest } = options;
      // A copy of an AbortController would lack its signal.
      emitter.signal(name, phase).connect(call, phase === undefined ? options : rest);
    }
  });
}
