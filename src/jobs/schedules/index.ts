// Cron times, and firing each tick from one worker.

export { Cron } from './cron.js';
export { checkScheduleId, fireTick, Schedule, tickJob } from './schedule.js';
export { Scheduler } from './scheduler.js';
export { currentState, listSchedules, markerOf, type ScheduleState, type StoredSchedule } from './stored-schedules.js';
