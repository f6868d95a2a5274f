// The worker file that the command runs.
import { hash } from 'node:crypto';
import { Consumer } from '../../dist/jobs/index.js';

export default new Consumer().job('bench', async ({ hashes = 0, awaits = 0 }) => {
  let digest = '';
  for (let done = 0; done < hashes; done++) digest = hash('sha256', digest);
  for (let done = 0; done < awaits; done++) await done;
  return digest;
});
