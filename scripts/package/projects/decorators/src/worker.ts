import { Consumer } from 'signalstalk/jobs';
import { lifecycle } from 'signalstalk/typeorm';
import { DataSource } from 'typeorm';
import { User } from '@/entities/user';
import { Role } from '@/kinds';

const db = new DataSource({ type: 'sqljs', entities: [User], synchronize: true });
lifecycle(db, User)
  .committed('create')
  .connect((user) => console.log('committed', user.id, user.email));

export default new Consumer<{ register: { email: string } }>().job(
  'register',
  async ({ email }) => {
    await db.initialize();
    await db.manager.save(Object.assign(new User(), { email, role: Role.Member, balance: 0 }));
    const columns: { type: string }[] = await db.query("select lower(type) as type from pragma_table_info('user')");
    throw new Error(columns.map(({ type }) => type).join());
  },
  { attempts: 1 },
);
