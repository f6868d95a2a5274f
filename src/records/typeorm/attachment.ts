import type { DataSource, EntityMetadata, EntitySchema, EntitySubscriberInterface } from 'typeorm';
import type { LifecycleControl } from '../record-emitter.js';
import { TypeormExecutions } from './executions.js';
import { TypeormJobGuard } from './job-guard.js';
import { type AttachedLifecycle, createSubscriber } from './subscriber.js';

/** What TypeORM files an entity under: its class, or its name when it has none. */
type EntityRef = EntityMetadata['target'];

function targetOf(entity: unknown): EntityRef {
  const schema = (entity as Partial<EntitySchema> | null | undefined)?.options;
  const target = typeof entity === 'object' ? (schema?.target ?? schema?.name) : entity;
  if (typeof target === 'function' || typeof target === 'string') return target;
  throw new TypeError("lifecycle() needs an entity second: a class, an EntitySchema or an entity's name.");
}

function isA(metadata: EntityMetadata | undefined, target: EntityRef): boolean {
  if (!metadata) return false;
  if (metadata.target === target || metadata.name === target) return true;
  if (typeof target === 'function' && Object.prototype.isPrototypeOf.call(target, metadata.target)) return true;
  return isA(metadata.parentEntityMetadata, target);
}

function requireEntity(entities: EntityMetadata[], target: EntityRef): void {
  if (entities.some((metadata) => isA(metadata, target))) return;
  const name = typeof target === 'string' ? target : target.name;
  throw new TypeError(`lifecycle() was given "${name}", which is not among the entities of this DataSource.`);
}

const attachments = new WeakMap<DataSource, TypeormAttachment>();

/** Keeps one subscriber on a data source for as long as it has lifecycles. */
export class TypeormAttachment {
  readonly #dataSource: DataSource;
  readonly #attached = new Map<LifecycleControl, AttachedLifecycle & { target: EntityRef }>();
  readonly #executions: TypeormExecutions;
  readonly #subscriber: EntitySubscriberInterface;

  static add(
    dataSource: DataSource,
    lifecycle: LifecycleControl,
    entity: unknown,
    check: AttachedLifecycle['check'],
  ): void {
    const target = targetOf(entity);
    if (dataSource.entityMetadatas.length > 0) requireEntity(dataSource.entityMetadatas, target);
    const attachment = attachments.get(dataSource) ?? new TypeormAttachment(dataSource);
    attachments.set(dataSource, attachment);
    attachment.#attached.set(lifecycle, { lifecycle, check, target });
  }

  /** The guard outlives an attachment, so it asks whichever there is at the time. */
  static guardJobs(dataSource: DataSource): void {
    TypeormJobGuard.install(dataSource, (metadata, event) => {
      const attachment = attachments.get(dataSource);
      return !!attachment && attachment.#attachedTo(metadata).some(({ lifecycle }) => lifecycle.hasJobs(event));
    });
  }

  static remove(dataSource: DataSource, lifecycle: LifecycleControl): void {
    const attachment = attachments.get(dataSource);
    if (!attachment || !attachment.#attached.delete(lifecycle) || attachment.#attached.size > 0) return;
    attachments.delete(dataSource);
    attachment.#executions.stop();
    attachment.#subscribeFirst();
    Object.defineProperty(dataSource, 'entityMetadatas', { value: dataSource.entityMetadatas, writable: true });
  }

  private constructor(dataSource: DataSource) {
    this.#dataSource = dataSource;
    const attachedTo = (metadata: EntityMetadata): AttachedLifecycle[] => this.#attachedTo(metadata);
    this.#executions = new TypeormExecutions(
      dataSource,
      (metadata) => attachedTo(metadata).length > 0,
      (builder, run) => TypeormJobGuard.of(dataSource)?.execute(builder, run) ?? run(),
    );
    this.#subscriber = createSubscriber(dataSource, attachedTo, this.#executions);
    this.#subscribeFirst(this.#subscriber);

    // Each initialize() replaces the list of subscribers and has no hook. It assigns the entities right afterwards.
    let entities = dataSource.entityMetadatas;
    Object.defineProperty(dataSource, 'entityMetadatas', {
      get: () => entities,
      set: (built: EntityMetadata[]) => {
        entities = built;
        this.#subscribeFirst(this.#subscriber);
        for (const { target } of this.#attached.values()) requireEntity(built, target);
      },
    });
  }

  #attachedTo(metadata: EntityMetadata): AttachedLifecycle[] {
    return [...this.#attached.values()].filter(({ target }) => isA(metadata, target));
  }

  /** First, since a subscriber that throws hides the event from those behind it. With no argument it unsubscribes. */
  #subscribeFirst(...own: EntitySubscriberInterface[]): void {
    const others = this.#dataSource.subscribers.filter((each) => each !== this.#subscriber);
    // A new array, since TypeORM may be in the middle of the old one.
    Object.assign(this.#dataSource, { subscribers: [...own, ...others] });
  }
}
