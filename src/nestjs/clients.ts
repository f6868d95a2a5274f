import type { OnApplicationShutdown } from '@nestjs/common';
import { Admin, Producer } from '../jobs/index.js';
import type { Settings } from './settings.js';

/** The producer and the admin that the module made. It closes these, and not what a test provides in their place. */
export class Clients implements OnApplicationShutdown {
  readonly producer: Producer;
  readonly admin: Admin;

  constructor({ clientOptions }: Settings) {
    this.producer = new Producer(clientOptions);
    this.admin = new Admin(clientOptions);
  }

  async onApplicationShutdown(): Promise<void> {
    await Promise.all([this.producer.close(), this.admin.close()]);
  }
}
