// A NestJS application: an HTTP request emits an event, a listener enqueues a job, and the job is retried.
import { BadRequestException, Body, Controller, Injectable, Module, Post } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { filter, firstValueFrom } from 'rxjs';
import { Emitter } from 'signalstalk';
import { startServer } from 'signalstalk/embedded';
import { Consumer, type Job, Producer } from 'signalstalk/jobs';
import { OnEvent, OnJob, SignalstalkModule } from 'signalstalk/nestjs';

type Events = { 'user.signup': [email: string] };
type Jobs = { 'mail.welcome': { email: string } };

@Controller('users')
class UsersController {
  constructor(private readonly events: Emitter<Events>) {}

  @Post()
  async signUp(@Body('email') email: string): Promise<void> {
    await this.events.emitAsync('user.signup', email);
  }

  @OnEvent<Events>('user.signup', { phase: 'before' })
  checkAddress(email: string): void {
    if (!/^\S+@\S+$/.test(email)) throw new BadRequestException('That is not an email address.');
  }
}

@Injectable()
class WelcomeMail {
  constructor(private readonly producer: Producer<Jobs>) {}

  @OnEvent<Events>('user.signup')
  async enqueue(email: string): Promise<void> {
    await this.producer.enqueue('mail.welcome', { email });
  }

  @OnJob<Jobs>('mail.welcome', { attempts: 3, backoff: 1 })
  send({ email }: Jobs['mail.welcome'], job: Job): void {
    console.log(`mail to ${email}, attempt ${job.attempt}`);
    if (job.attempt === 1) throw new Error('The mail server is busy.');
  }
}

const server = await startServer(); // in memory; in production, pass your beanstalkd's address

@Module({
  imports: [SignalstalkModule.forRoot({ servers: server.address })],
  controllers: [UsersController],
  providers: [WelcomeMail],
})
class AppModule {}

const app = await NestFactory.create(AppModule, { logger: ['warn', 'error'] });
await app.listen(0, '127.0.0.1');

const { outcomes } = app.get<Consumer<Jobs>>(Consumer);
outcomes.subscribe(({ status }) => console.log(status));
const mailed = firstValueFrom(outcomes.pipe(filter(({ status }) => status === 'completed')));

for (const email of ['ada', 'ada@example.com']) {
  const body = new URLSearchParams({ email });
  const response = await fetch(`${await app.getUrl()}/users`, { method: 'POST', body });
  console.log(`POST ${email}: ${response.status}`);
}

await mailed;
await app.close();
await server.close();
