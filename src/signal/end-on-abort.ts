import type { Subscription } from 'rxjs';

// Subscriptions that share an AbortSignal share one listener on it: Node warns at the eleventh, and scans them all on
// each addition.
const groups = new WeakMap<AbortSignal, Set<Subscription>>();

function endGroup(this: AbortSignal): void {
  for (const subscription of groups.get(this) ?? []) subscription.unsubscribe();
}

/** Ends `subscription` when `signal` aborts. Nothing stays on the signal once its last subscription has ended. */
export function endOnAbort(subscription: Subscription, signal: AbortSignal): void {
  if (signal.aborted) {
    subscription.unsubscribe();
    return;
  }
  const group = groups.get(signal) ?? new Set();
  if (group.size === 0) {
    groups.set(signal, group);
    signal.addEventListener('abort', endGroup);
  }
  group.add(subscription);
  subscription.add(() => {
    group.delete(subscription);
    if (group.size === 0) signal.removeEventListener('abort', endGroup);
  });
}
