export { fireTick, Schedule, tickJob } from './schedule.js';
export { Scheduler } from './scheduler.js';
export { currentState, listSchedules, markerOf, type ScheduleState, type StoredSchedule } from './stored-schedules.js';
