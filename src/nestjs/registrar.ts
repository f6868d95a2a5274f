import type { OnModuleInit } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import type { Consumer } from '../jobs/index.js';
import type { Emitter } from '../phases/index.js';
import { findMethods } from './find-methods.js';
import { registerEvents, registerJobs } from './register.js';
import type { Settings } from './settings.js';

/** Registers the decorated methods in Nest's first step of starting, by when every provider has been made. */
export class Registrar implements OnModuleInit {
  #done = false;

  constructor(
    private readonly modules: ModulesContainer,
    private readonly consumer: Consumer,
    private readonly emitter: Emitter,
    private readonly settings: Settings,
  ) {}

  onModuleInit(): void {
    // A testing module and an application that is made from it share their providers, and each calls the hooks.
    if (this.#done) return;
    const methods = findMethods(this.modules);
    registerJobs(methods, this.consumer, this.settings.clientOptions);
    registerEvents(methods, this.emitter);
    this.#done = true;
  }
}
