import type * as cronParser from 'cron-parser';

export declare function loadCronParser(): typeof cronParser;
