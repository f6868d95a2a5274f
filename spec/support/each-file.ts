// Runs ahead of each spec file. Files share a process and its modules, so a hook at the top of any other support module
// would serve only the first file to import it.
import { afterAll } from 'vitest';
import { stops } from './queues.js';

afterAll(() => Promise.all(stops.splice(0)));
