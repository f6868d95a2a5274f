// A record whose committed creation enqueues a job, and whose rolled-back creation does not.
import { startServer } from 'signalstalk/embedded';
import { Consumer, Producer } from 'signalstalk/jobs';
import { lifecycle } from 'signalstalk/typeorm';
import { DataSource, EntitySchema } from 'typeorm';

interface User {
  id: number;
  email: string;
}
interface Jobs {
  'mail.welcome': { email: string };
}

// eslint-disable-next-line @typescript-eslint/no-unsafe-class-instance-assignment -- TypeORM declares these options as a class
const Users = new EntitySchema<User>({
  name: 'User',
  columns: { id: { type: 'integer', primary: true, generated: true }, email: { type: 'text' } },
});
const db = await new DataSource({ type: 'sqljs', entities: [Users], synchronize: true }).initialize();
const server = await startServer();
const producer = new Producer<Jobs>({ servers: server.address });

lifecycle(db, Users)
  .on('create', ({ email }) => console.log(`inserted ${email}`))
  .committed('create')
  .connect(({ email }) => producer.enqueue('mail.welcome', { email }));

await db.transaction((manager) => manager.save(Users, { email: 'ada@example.com' }));

await db
  .transaction(async (manager) => {
    await manager.save(Users, { email: 'grace@example.com' });
    throw new Error('card declined');
  })
  .catch((error: unknown) => console.log(`rolled back: ${(error as Error).message}`));

await new Consumer<Jobs>({ servers: server.address })
  .job('mail.welcome', ({ email }) => console.log(`welcomed ${email}`))
  .drain();

await producer.close();
await server.close();
await db.destroy();
