// Both ends of a report, by which a worker tells a listener how a job went.

export { askToSendAgain, EndingReporter, prepareRemovalReport, replyIn } from './ending-reporter.js';
export { ReplyListener } from './reply-listener.js';
export { emptyReplyTube, ReplySweeper, sweepServer } from './reply-sweeper.js';
export { ReportChannel, type Reporter } from './report-channel.js';
export { FIRST_TOKEN, readReport, type Report } from './report.js';
export { RequestReporter } from './request-reporter.js';
