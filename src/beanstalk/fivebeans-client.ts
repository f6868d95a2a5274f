// The build replaces this module with a copy of the client, so that users install neither fivebeans nor the old js-yaml
// and lodash that it pins.
export { default as FiveBeansClient } from 'fivebeans/lib/client.js';
