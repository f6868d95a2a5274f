/** The one map that the services share. */
export interface Events {
  'order.placed': { id: number; item: string };
}
