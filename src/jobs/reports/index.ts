export { OutboxReporter, prepareRemovalReport } from './ending-reporter.js';
export { ReplyListener } from './reply-listener.js';
export { emptyReplyTube, ReplySweeper, sweepServer } from './reply-sweeper.js';
export { FIRST_TOKEN, readReport, type Report } from './report.js';
export { CompletionBatch, putEnding, type Reporter, type ReporterOwner } from './reporter.js';
export { RequestReporter } from './request-reporter.js';
