import type { Observable } from 'rxjs';
import { Model, type ValidationError } from 'sequelize';
import type { ReadonlySignal } from 'signalstalk';
import * as sequelize from 'signalstalk/sequelize';
import * as typeorm from 'signalstalk/typeorm';
import type { DataSource, EntitySchema } from 'typeorm';
import { describe, expectTypeOf, it } from 'vitest';
import { z } from 'zod';

class User extends Model<{ email: string }> {
  declare email: string;
}
class Post {
  constructor(readonly title: string) {}
}
declare const dataSource: DataSource;
declare const Tags: EntitySchema<{ label: string }>;

describe('the types of a lifecycle', () => {
  it("follow Sequelize's model", () => {
    const users = sequelize.lifecycle(User, {
      onError: (_error, _event, user) => expectTypeOf(user).toEqualTypeOf<User>(),
    });
    users.on('create', (user) => expectTypeOf(user).toEqualTypeOf<User>());
    users.on('validation', (_user, error) => expectTypeOf(error).toEqualTypeOf<ValidationError | undefined>());
    users.of(new User()).before('update', (user) => expectTypeOf(user).toEqualTypeOf<User>());
    users.addListener({ afterRemove: (user) => expectTypeOf(user).toEqualTypeOf<User>() });
    expectTypeOf(users.committed('remove')).toEqualTypeOf<ReadonlySignal<[record: User]>>();
    expectTypeOf(users.committed('create')).toExtend<Observable<User>>();
    expectTypeOf(users.on('create', () => undefined)).toEqualTypeOf(users);
    expectTypeOf<Parameters<typeof users.of>>().toEqualTypeOf<[record: User]>();
    expectTypeOf(users).toExtend<Disposable>();
  });

  it("follow TypeORM's class or schema, whatever the validator", () => {
    expectTypeOf(typeorm.lifecycle(dataSource, Tags)).toEqualTypeOf<typeorm.Lifecycle<{ label: string }>>();
    typeorm.lifecycle(dataSource, Post, { validate: (post) => expectTypeOf(post).toEqualTypeOf<Post>() });
    const posts = typeorm.lifecycle(dataSource, Post, { validate: z.object({ title: z.string() }) });
    expectTypeOf(posts).toEqualTypeOf<typeorm.Lifecycle<Post>>();
    posts.on('validation', (_post, error) => expectTypeOf(error).toBeUnknown());
  });

  it('refuse what cannot work', () => {
    const users = sequelize.lifecycle(User);
    // @ts-expect-error -- no such event
    users.on('destroy', () => undefined);
    // @ts-expect-error -- a listener for another record
    users.on('create', (post: Post) => post);
    // @ts-expect-error -- a validation commits nothing
    users.committed('validation');
    // @ts-expect-error -- not a model
    sequelize.lifecycle(Post);
    // @ts-expect-error -- Sequelize validates by itself
    sequelize.lifecycle(User, { validate: () => undefined });
    // @ts-expect-error -- a validator for another record
    typeorm.lifecycle(dataSource, Post, { validate: (user: User) => user.isNewRecord });
    // @ts-expect-error -- its result is no verdict
    typeorm.lifecycle(dataSource, Post, { validate: (post) => z.object({}).safeParse(post) });
    expectTypeOf(users.committed('create')).not.toHaveProperty('emit');
    expectTypeOf(users).not.toHaveProperty('run');
  });
});
