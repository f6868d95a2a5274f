/** A codec throws it for a job that asks for what only its own framework does. Such a job goes back to its tube. */
export class FrameworkOnlyError extends TypeError {
  constructor(name: string, reason: string, framework: string) {
    super(`${name} ${reason}, so only a ${framework} worker can run it`);
  }
}
