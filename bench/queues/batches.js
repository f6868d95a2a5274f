const BATCH = 1000;

/** Sends a list in batches, two at a time, so that the client builds one while the server stores the other. */
export async function inBatches(list, send) {
  let next = 0;
  const lane = async () => {
    while (next < list.length) await send(list.slice(next, (next += BATCH)));
  };
  await Promise.all([lane(), lane()]);
}
