// The library's periods and deadlines of 100 ms or more, in milliseconds. Shorter pauses stand beside their loops, and
// so do the times that follow from the protocol or from a stored job's ttr. The dashboard's page has its own.
//
// No entry point exports these. A spec that must sit through one scales its whole group, so read a value where it is
// used, and keep no copy from the time that the module loads. Values that depend on each other share a group.

export const connectionTimings = {
  /** How long a server may be silent where no other can take its place. A slow disk or a lost packet takes less. */
  silenceMs: 5000,
  /** How long a server gets to confirm a close. */
  closeMs: 1000,
  keepAliveMs: 30_000,
  /** The longest time between two looks at a peer that owes an answer. */
  watchdogTickMs: 250,
};

export const failoverTimings = {
  /** By default, the silence after which jobs that have not been written go to another server. */
  slowMs: 250,
  /** By default, the silence after which a job that has been written does too, at the risk of being stored twice. */
  overdueMs: 1000,
  /** How long a server that failed stays at the back of the list. */
  restMs: 5000,
  /** The longest wait before a job that no server took is tried again. */
  retryMs: 250,
};

export const workerTimings = {
  /** The default of `heartbeatMs`. A producer that cancels a running job counts on its worker to look this often. */
  heartbeatMs: 5000,
  /** How long that producer waits. The worker has had two chances by then. */
  cancelMs: 12_000,
  /** The longest time between two looks of that producer. */
  cancelPollMs: 100,
  /** The default of `graceMs`. It leaves time to hand jobs back before Kubernetes kills, at 30 seconds. */
  graceMs: 25_000,
  /** A job that is to run alone waits for others until they are this old, and so have shown that they kill nobody. */
  aloneWaitMs: 30_000,
  /** The longest wait before it connects again. */
  reconnectMs: 2000,
};

export const reservingTimings = {
  /** How long a silent server keeps the places that were claimed for it from the other servers. */
  overdueMs: 500,
  /** How long a job is kept from other workers in the hope of a free place here, unless a fixed `prefetch` keeps it. */
  holdMs: 50,
  /** How often prefetched jobs are looked after. */
  tendMs: 200,
  /** A job that waited longer than this before its work began is touched, so that the work gets its whole time. */
  freshMs: 100,
};

export const requestTimings = {
  /** How often a producer looks at the jobs whose reports it waits for. */
  lookEveryMs: 1000,
  /** Unsubscribing from a request should soon reach its handler. Other jobs make do with the heartbeat. */
  cancelLookMs: 200,
  /** Well within `abandonedMs`. */
  reconnectMs: 100,
  /** How long a reply tube must go unwatched before its producer counts as dead, and not as reconnecting. */
  abandonedMs: 3000,
  /** How often a worker looks at the tube meanwhile. */
  abandonedLookMs: 250,
  /** How long in all a generator waits for a caller that reads slowly. */
  holdBackMs: 10_000,
  /** How often a worker checks the reply tubes that it has written to. */
  sweepMs: 2000,
};

export const markerTimings = {
  /** A copy that stays reserved this long is abandoned. It is more than the copy's ttr, which the server has missed. */
  abandonedMs: 35_000,
  /** A client that has not looked for this long cannot tell that a copy stayed reserved. */
  gapMs: 10_000,
};

export const scheduleTimings = {
  /** Under `missed: 'skip'`, a tick that is this late is not fired. */
  missedMs: 60_000,
  /** How often a worker looks while other workers run another version of the schedule. */
  standByMs: 1000,
  /** How long it watches those workers leave a tick unfired, before it takes them for frozen. */
  frozenMs: 5000,
  /** Timers do not follow the wall clock when that is set, or over a suspend. So it reads the clock this often. */
  readClockMs: 1000,
  /** Between ticks it looks at a marker this often, in case somebody has deleted or replaced it. */
  checkMarkerMs: 30_000,
  /** A next tick that is further off than this allows was set by a wrong clock. */
  skewMs: 60_000,
  /** In a pool, how long a silent server can hold up a tick, and how long one that is slow to connect can. */
  poolSilenceMs: 2000,
  connectMs: 250,
  /** The wait after an error. */
  retryMs: 500,
  /** How long after its first missed tick a schedule is forgotten. Until then a worker that returns can catch up. */
  forgetMs: 7 * 86_400_000,
  /** How often a worker looks for such schedules. */
  sweepMs: 3_600_000,
};

export const eventTimings = {
  /** How often a publisher that has nothing to publish asks the servers who is there. */
  lookEveryMs: 2000,
  /** The longest wait before a listener, or a worker that keeps its groups, connects again. */
  reconnectMs: 200,
  /** In a pool, how long a silent server can hold up the start of either. */
  poolSilenceMs: 2000,
  /** A listener whose process is blocked for this long may count as gone. */
  aliveMs: 15_000,
  /** How long a publisher waits for a listener whose tube is full to read half of it. */
  catchUpMs: 1000,
};

export const limitTimings = {
  /** In a pool, how long a silent server can hold up the jobs of a shared limit. */
  poolSilenceMs: 2000,
  /** The wait before a server that has failed is tried again. */
  reconnectMs: 100,
  /** How long a ticket of a rate limit waits for its job to start. It is longer than that silence. */
  startWithinMs: 3000,
  /** How often a worker with running jobs looks for servers that lack their tickets, and how often it renews those. */
  tendMs: 250,
  renewMs: 5000,
  /** How long after it has held a tube a worker still hands back that tube's jobs, which it had reserved before. */
  heldJobsMs: 100,
};

export const adminTimings = {
  /** In a pool, one silent server holds up the answers of the others for this long. */
  poolSilenceMs: 2000,
  /** How long an admin remembers where the failure records are. */
  keepMs: 60_000,
  /** A call that lists jobs starts no new step after this long. */
  pageBudgetMs: 1000,
  /** The longest rest between two steps, while workers keep the server busy. */
  restMs: 150,
  /** How long a watcher of the failure records that reserves nothing is taken for a reader about to start. */
  readerPatienceMs: 250,
  /** How long an admin waits for another to change one batch of failed jobs. */
  changePatienceMs: 5000,
  /** Longer than a failure record's ttr, after which the records of a reader that froze come back. */
  recordsWaitMs: 35_000,
};

export const leaseTimings = {
  /** How long a relay that has died keeps the others from the outbox. */
  leaseMs: 6000,
  renewMs: 2000,
  /** One statement may hang on a dead connection, while the lease is renewed on others. */
  statementMs: 15_000,
  /** How often a standby looks at the lease, and how long any relay waits after a failure. */
  standByMs: 200,
};

export const outboxTimings = {
  /** How long the relay waits once every server has failed. */
  retryMs: 250,
  /** A relay that reaches no server for this long lets another try. */
  cutOffMs: 5000,
  /** How often it looks for staged jobs, since a relay that was paused can leave a batch behind at any time. */
  leftoversMs: 5000,
  /** How long it remembers whether a server that is not on its list was up. */
  unlistedMs: 2000,
  /** The wait before it reads reports again, after a connection has failed. */
  reconnectMs: 200,
  /** The audit leaves out a job that was sent more recently, which may still be on its way. */
  auditAgeMs: 200,
  /** The pause after an audit: the shortest, that of a relay with nothing to send, and the longest. */
  auditPauseMs: 250,
  idleAuditPauseMs: 1000,
  longestAuditPauseMs: 10_000,
  /** How often it looks for ended rows to delete. */
  purgeMs: 1000,
  /** A row that is kept for its children is looked at again after its `keep`, but no sooner than this. */
  postponePurgeMs: 5000,
  /** A worker of an earlier release reports just after its delete, so a job that is gone gets this long. */
  lateReportMs: 500,
  /** By then a frozen relay's last reserve has run out, and so has the ttr of any report that it got. */
  reportReturnMs: 15_000,
  /** How long a write in a transaction waits for a second connection, which is to find the table's schema. */
  locateMs: 5000,
  /** The same for one that is to confirm a duplicate, which the INSERT can do too. */
  confirmMs: 250,
  /** How long a caller's write waits for an open transaction on a shared SQLite connection. */
  sqliteWaitMs: 5000,
  /** How long `cancel` waits for a relay to say how the last attempt of a tenant's job has ended. */
  endingMs: 10_000,
  /** The default of `pollMs`. Writers wake the relay, so this is the most that a lost hint costs. */
  pollMs: 250,
  /** How long a server gets to take a hint, and the pause after one that no relay was there for. */
  hintSilenceMs: 1000,
  unheardHintMs: 100,
  /** How often a writer whose hints nobody hears looks up the outbox's id again. */
  outboxIdMs: 5000,
  /** The least time between two reports of one job's progress, and between two looks at the watched jobs. */
  progressMs: 100,
  watchMs: 250,
  /** An ended row stays at least this long, so that whoever watches it sees its end. */
  lastLookMs: 1000,
  /** How long a watch outlasts a database that does not answer. */
  watchOutageMs: 30_000,
  /** How long it waits for one look, before it takes another. */
  watchLookMs: 10_000,
  /** The longest pause before `migrate` tries again. */
  migrateRetryMs: 100,
};

export const dashboardTimings = {
  /** How long a scrape or a list of the servers' jobs waits for the outbox's database, and then does without. */
  scrapeMs: 2000,
  /** How long a page waits for it. */
  pageMs: 10_000,
  /** A query on a dead connection may never end, so after this long another is tried. */
  abandonMs: 30_000,
};

export const embeddedTimings = {
  /** Taking over a socket's file takes a few milliseconds, so one who holds its lock for this long was killed. */
  abandonedLockMs: 3000,
};

export const otelTimings = {
  /** How long the last spans and metrics get to leave the process. */
  flushMs: 3000,
};

export const commandTimings = {
  /** npm passes on a signal that its whole process group got, so one Ctrl-C can arrive twice within this time. */
  signalEchoMs: 100,
  /** How often a line of progress is drawn. */
  redrawMs: 100,
  /** How often `stats --watch` asks. */
  refreshMs: 1000,
  /** How long `enqueue` with no arguments waits to see whether any are piped in. */
  inputWaitMs: 100,
  /** When `enqueue --wait` first looks for a worker, and how often it does after that. */
  firstLookMs: 200,
  lookEveryMs: 1000,
  /** A reply that nobody reads would keep the process alive, so a silent client of the metrics is dropped. */
  metricsSilenceMs: 10_000,
};

export const exitTimings = {
  /** A reader of a log that takes nothing for this long is stuck. */
  stuckReaderMs: 2000,
  /** How long the exit waits for the reader of a log to take some more, and for any reader in all after a signal. */
  readerWaitMs: 10_000,
  signalledWaitMs: 2000,
  /** How long the process may go on after its command, for what a user's code left in flight. */
  lingerMs: 500,
};

export const processTimings = {
  /** How often each thread of a child does its rounds. */
  tickMs: 100,
  /** A child that is silent for this long once it is told to hurry is blocked. */
  answerMs: 2000,
  /** For a child's last output and messages. A program that it started may keep its pipes open for ever. */
  lastOutputMs: 200,
  /** For a child whose parent has died to hand its jobs back. */
  orphanMs: 1000,
  /** For raising a blocked child's flags. It is ended by then, since the server is about to take the job back. */
  raiseFlagsMs: 500,
  /** How often the parent looks whether a flag is still needed. */
  flagPollMs: 1000,
  /** The wait before a child that died is started again. It doubles for as long as children live less than the most. */
  firstBackoffMs: 100,
  longestBackoffMs: 10_000,
};
