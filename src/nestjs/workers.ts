import type { OnApplicationBootstrap, OnModuleDestroy } from '@nestjs/common';
import { Consumer } from '../jobs/index.js';
import { controlOf } from '../jobs/internal/index.js';
import type { Settings } from './settings.js';

/** Starts the consumer in Nest's last step of starting, and stops it in the first step of closing. */
export class Workers implements OnApplicationBootstrap, OnModuleDestroy {
  #closed = false;

  constructor(
    private readonly consumer: Consumer,
    private readonly settings: Settings,
  ) {}

  async onApplicationBootstrap(): Promise<void> {
    // An HTTP application that is closed while it starts goes on starting.
    if (this.settings.work && !this.#closed && controlOf(this.consumer)?.hasWork()) {
      await this.consumer.start();
    }
  }

  async onModuleDestroy(): Promise<void> {
    this.#closed = true;
    await this.consumer.stop({ graceMs: this.settings.graceMs });
  }
}
