import type { DataSource, EntityMetadata, EntitySchema, EntitySubscriberInterface } from 'typeorm';
import type { Audience } from './record-emitter.js';
import { TypeormExecutions } from './typeorm-executions.js';
import { createSubscriber, type Watcher } from './typeorm-subscriber.js';

/** What TypeORM files an entity under: its class, or its name when it has none. */
type Target = EntityMetadata['target'];

function targetOf(entity: unknown): Target {
  const schema = (entity as Partial<EntitySchema> | null | undefined)?.options;
  const target = typeof entity === 'object' ? (schema?.target ?? schema?.name) : entity;
  if (typeof target === 'function' || typeof target === 'string') return target;
  throw new TypeError("lifecycle() needs an entity second: a class, an EntitySchema or an entity's name.");
}

function isA(metadata: EntityMetadata | undefined, target: Target): boolean {
  if (!metadata) return false;
  if (metadata.target === target || metadata.name === target) return true;
  if (typeof target === 'function' && Object.prototype.isPrototypeOf.call(target, metadata.target)) return true;
  return isA(metadata.parentEntityMetadata, target);
}

function requireEntity(entities: EntityMetadata[], target: Target): void {
  if (entities.some((metadata) => isA(metadata, target))) return;
  const name = typeof target === 'string' ? target : target.name;
  throw new TypeError(`lifecycle() was given "${name}", which is not among the entities of this DataSource.`);
}

const attachments = new WeakMap<DataSource, TypeormAttachment>();

/** Keeps one subscriber on a data source for as long as it has lifecycles. */
export class TypeormAttachment {
  readonly #dataSource: DataSource;
  readonly #watchers = new Map<Audience, Watcher & { target: Target }>();
  readonly #executions: TypeormExecutions;
  readonly #subscriber: EntitySubscriberInterface;

  static add(dataSource: DataSource, audience: Audience, entity: unknown, check: Watcher['check']): void {
    const target = targetOf(entity);
    if (dataSource.entityMetadatas.length > 0) requireEntity(dataSource.entityMetadatas, target);
    const attachment = attachments.get(dataSource) ?? new TypeormAttachment(dataSource);
    attachments.set(dataSource, attachment);
    attachment.#watchers.set(audience, { audience, check, target });
  }

  static remove(dataSource: DataSource, audience: Audience): void {
    const attachment = attachments.get(dataSource);
    if (!attachment || !attachment.#watchers.delete(audience) || attachment.#watchers.size > 0) return;
    attachments.delete(dataSource);
    attachment.#executions.stop();
    attachment.#subscribeFirst();
    Object.defineProperty(dataSource, 'entityMetadatas', { value: dataSource.entityMetadatas, writable: true });
  }

  private constructor(dataSource: DataSource) {
    this.#dataSource = dataSource;
    const watchersOf = (metadata: EntityMetadata): Watcher[] =>
      [...this.#watchers.values()].filter(({ target }) => isA(metadata, target));
    this.#executions = new TypeormExecutions(dataSource, (metadata) => watchersOf(metadata).length > 0);
    this.#subscriber = createSubscriber(dataSource.options.type, watchersOf, this.#executions);
    this.#subscribeFirst(this.#subscriber);

    // Each initialize() replaces the list of subscribers and has no hook. It assigns the entities right afterwards.
    let entities = dataSource.entityMetadatas;
    Object.defineProperty(dataSource, 'entityMetadatas', {
      get: () => entities,
      set: (built: EntityMetadata[]) => {
        entities = built;
        this.#subscribeFirst(this.#subscriber);
        for (const { target } of this.#watchers.values()) requireEntity(built, target);
      },
    });
  }

  /** First, since a subscriber that throws hides the event from those behind it. With no argument it unsubscribes. */
  #subscribeFirst(...own: EntitySubscriberInterface[]): void {
    const others = this.#dataSource.subscribers.filter((each) => each !== this.#subscriber);
    // A new array, since TypeORM may be in the middle of the old one.
    Object.assign(this.#dataSource, { subscribers: [...own, ...others] });
  }
}
