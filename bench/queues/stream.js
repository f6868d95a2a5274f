// signalstalk, adding a list as a stream through `enqueueTo`.
import { from, lastValueFrom } from 'rxjs';
import { addresses, enqueueTo, Producer } from './signalstalk.js';

export { count, servers } from './signalstalk.js';

export async function producer(ports) {
  const client = new Producer({ servers: addresses(ports) });
  return {
    addAll: (list) => lastValueFrom(from(list).pipe(enqueueTo(client, 'bench'))),
    close: () => client.close(),
  };
}
