import { isObservable, lastValueFrom, type Observable } from 'rxjs';
import { check, isPromise } from '../signal/index.js';
import { Emitter } from './emitter.js';
import type { AnyEvents, ArgsByEvent } from './types.js';

/** What `Service.run` returns: the service, or a promise of it where `call` returns a promise or an Observable. */
export type RunResult<Instance, Returned> = unknown extends Returned
  ? Instance | Promise<Instance>
  : Returned extends PromiseLike<unknown> | Observable<unknown>
    ? Promise<Instance>
    : Instance;

/**
 * An operation that reports how it went through events.
 *
 * @example
 * Signup.run([user], (signup) => signup.on('success', welcome).on('failure', explain));
 */
export abstract class Service<Events extends ArgsByEvent<Events> = AnyEvents> extends Emitter<Events> {
  /** Does the work and emits its outcome. */
  abstract call(): unknown;

  /**
   * Builds the service from `args`, lets `setup` attach listeners, calls `call` and returns the service. If `call`
   * returns a promise or an Observable, the result is a promise that waits for it.
   */
  static run<Args extends unknown[], Instance extends { call(): unknown }>(
    this: new (...args: Args) => Instance,
    args: NoInfer<Args>,
    setup?: (service: Instance) => unknown,
  ): RunResult<Instance, ReturnType<Instance['call']>>;
  static run(
    this: new (...args: unknown[]) => Service,
    args: unknown[],
    setup?: (service: Service) => unknown,
  ): unknown {
    check(Array.isArray(args), "The constructor's arguments must be an array", args);
    const service = new this(...args);
    setup?.(service);
    const returned = service.call();
    const pending = isObservable(returned) ? lastValueFrom(returned, { defaultValue: undefined }) : returned;
    return isPromise(pending) ? Promise.resolve(pending).then(() => service) : service;
  }
}
