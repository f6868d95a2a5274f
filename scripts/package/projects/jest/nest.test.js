/** @jest-environment node */
// The oldest Nest that is supported, with the CommonJS copy. Decorators are called by hand, since nothing compiles here.
const { Test } = require('@nestjs/testing');
const { Emitter } = require('signalstalk');
const { Consumer, Producer } = require('signalstalk/jobs');
const { OnEvent, OnJob, SignalstalkModule } = require('signalstalk/nestjs');
const { testQueue } = require('signalstalk/testing');

class Signups {
  constructor(producer) {
    this.producer = producer;
  }
  welcome(to) {
    return this.producer.enqueue('mail', { to });
  }
  send({ to }) {
    return `sent to ${to}`;
  }
}
Reflect.defineMetadata('design:paramtypes', [Producer], Signups);
for (const [key, decorator] of Object.entries({ welcome: OnEvent('signup'), send: OnJob('mail') })) {
  decorator(Signups.prototype, key, Object.getOwnPropertyDescriptor(Signups.prototype, key));
}

test('runs a Nest application from an event to its job', async () => {
  const queue = await testQueue();
  const imports = [SignalstalkModule.forRoot({ servers: queue.servers, work: false })];
  const app = await Test.createTestingModule({ imports, providers: [Signups] }).compile();
  await app.init();

  await app.get(Emitter).emitAsync('signup', 'Ada');
  expect(await queue.run(app.get(Consumer))).toMatchObject([{ result: 'sent to Ada' }]);
  await app.close();
});
