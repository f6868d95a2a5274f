// CommonJS, since only `require` can load a package when it is first needed, at once, and in a way that bundlers
// follow. cron-parser brings Luxon, which a program without schedules should not have to load.
exports.loadCronParser = () => require('cron-parser');
