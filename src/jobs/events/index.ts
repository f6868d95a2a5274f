// Events between services: the groups and the live listeners that the servers know of, and how each side keeps its part.

export { Directory, type KnownGroup } from './directory.js';
export { checkEventName, encodeEvent, Group, readGroup, removeGroup, storeGroup } from './groups.js';
export { Subscriber } from './subscriber.js';
