// An application on an older Nest can install the package and use all of it but the module, which says why not.
import assert from 'node:assert/strict';
import { Producer } from 'signalstalk/jobs';
import { SignalstalkModule } from 'signalstalk/nestjs';

await new Producer().close();
assert.throws(() => SignalstalkModule.forRoot(), /SignalstalkModule needs Nest 11 or 12/);
