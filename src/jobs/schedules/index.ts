export { fireTick, Schedule, tickJob } from './schedule.js';
export { Scheduler } from './scheduler.js';
export {
  listSchedules,
  type Marker,
  MARKER_TTR,
  readMarker,
  type StoredSchedule,
  writeMarker,
} from './stored-schedules.js';
