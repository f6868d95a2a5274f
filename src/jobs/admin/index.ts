export { STATES } from './job-filter.js';
export type { SelectedJob } from './selection.js';
