import { Global, Injectable, Module, Scope } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { once } from 'node:events';
import { Emitter } from 'signalstalk';
import { startServer } from 'signalstalk/embedded';
import { Admin, type Job, Producer } from 'signalstalk/jobs';
import { OnEvent, OnJob, OnSchedule, SignalstalkModule } from 'signalstalk/nestjs';

type Events = { signup: [name: string] };
type Jobs = { mail: { to: string }; report: object; farewell: object };

@Injectable()
class Database {
  constructor(
    private readonly events: Emitter<Events>,
    private readonly producer: Producer<Jobs>,
  ) {}

  async onModuleInit() {
    await this.events.emitAsync('signup', 'Ada');
  }

  onModuleDestroy() {
    console.log('database closed');
  }

  async onApplicationShutdown() {
    await this.producer.enqueue('farewell');
    console.log('enqueued at shutdown');
  }
}

@Global()
@Module({ providers: [Database] })
class DatabaseModule {}

@Injectable()
class Mailer {
  constructor(private readonly admin: Admin) {}

  @OnEvent<Events>('signup')
  welcome(name: string) {
    console.log(`heard ${name}`);
  }

  @OnJob<Jobs>('mail', { backoff: 0 })
  async send({ to }: Jobs['mail'], job: Job) {
    console.log(`attempt ${job.attempt}`);
    if (job.attempt === 1) throw new Error('busy');
    process.kill(process.pid, 'SIGTERM');
    await once(process, 'SIGTERM');
    await this.admin.stats();
    console.log(`mailed ${to}`);
  }

  @OnSchedule<Jobs>('report', '@yearly')
  report() {
    return 'done';
  }

  onModuleDestroy() {
    console.log('root closed');
  }
}

@Module({
  imports: [
    DatabaseModule,
    SignalstalkModule.forRootAsync({ useFactory: async () => ({ servers: (await startServer()).address }) }),
  ],
  providers: [Mailer],
})
export class AppModule {}

@Injectable({ scope: Scope.REQUEST })
class Scoped {
  @OnJob('scoped')
  run() {
    return 'never';
  }
}

@Module({ imports: [SignalstalkModule.forRoot({ work: false })], providers: [Scoped] })
class ScopedModule {}

async function main() {
  await NestFactory.createApplicationContext(ScopedModule, { logger: false, abortOnError: false }).catch(
    (error: Error) => console.log(error.message.split('. ')[0]),
  );
  const app = await NestFactory.createApplicationContext(AppModule, { logger: ['warn', 'error'] });
  app.enableShutdownHooks();
  await app.get<Producer<Jobs>>(Producer).enqueue('mail', { to: 'Ada' });
}

void main();
