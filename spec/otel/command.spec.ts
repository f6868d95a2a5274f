import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { jsonLines, project, root } from '../cli/support.js';
import { eachCase } from '../support/tiers.js';
import { spedUp } from '../support/timings.js';
import { inSpan, idOf, traced } from './support.js';

/** A file that batches its spans for an hour, and prints them. `load` writes an import. */
const workerFile = (load: (names: string, from: string) => string, exported: string, exporter = PRINT) => `
${load('BatchSpanProcessor, NodeTracerProvider', '@opentelemetry/sdk-trace-node')}
${load('Consumer', 'signalstalk/jobs')}
${load('instrument', 'signalstalk/otel')}
const spanProcessors = [new BatchSpanProcessor({ export: ${exporter} }, { scheduledDelayMillis: 3600000, exportTimeoutMillis: 3600000 })];
new NodeTracerProvider({ spanProcessors }).register();
instrument();
${exported} new Consumer().job('a', () => {});`;

const PRINT = `(spans, done) => {
  for (const { name, parentSpanContext } of spans) console.log(JSON.stringify([name, parentSpanContext.spanId]));
  done({ code: 0 });
}`;
const imported = (names: string, from: string) => `import { ${names} } from '${from}';`;
const required = (names: string, from: string) => `const { ${names} } = require('${from}');`;
const fromOtherCopy = (names: string, from: string) =>
  from === 'signalstalk/otel'
    ? `import other from './node_modules/signalstalk/dist/cjs/otel/index.js'; const { ${names} } = other;`
    : imported(names, from);

async function work(file: string, source: string, variables?: NodeJS.ProcessEnv) {
  const { server, producer, only } = await traced();
  const { run, path, env } = project(server.address, { [file]: source });
  Object.assign(env, variables);
  symlinkSync(join(root, 'node_modules/@opentelemetry'), path('node_modules/@opentelemetry'));
  await inSpan('request', () => producer.enqueue('a'));
  return { ...(await run('work', file, '--drain', '--json')), sendId: idOf(only('send')) };
}

describe('signalstalk work', () => {
  eachCase(1, [
    ['worker.js', workerFile(imported, 'export default')],
    ['worker.ts', workerFile(imported, 'enum Kind {}\nexport default')],
    ['worker.cjs', workerFile(required, 'module.exports =')],
    ['two-copies.js', workerFile(fromOtherCopy, 'export default')],
  ])('continues a trace in %s, and exports its last spans before it exits', async (file, source) => {
    const { code, stdout, sendId } = await work(file, source);
    expect(jsonLines(stdout)).toMatchObject([{ status: 'completed' }, ['process a', sendId]]);
    expect(code).toBe(0);
  });

  it('exits although the exporter never answers', async () => {
    const source = workerFile(imported, 'export default', '() => {}');
    expect(await work('worker.js', source, { NODE_OPTIONS: spedUp(10, 'otelTimings') })).toMatchObject({ code: 0 });
  });
});

describe('signalstalk/otel', () => {
  it.each([
    [['', '/jobs', '/outbox', '/embedded', '/testing', '/dashboard'], 'false'],
    [['/otel'], 'true'],
  ])('is alone in loading OpenTelemetry: %j', async (entries, loaded) => {
    const source = `${entries.map((entry) => `require('signalstalk${entry}');`).join('')}
      process.stdout.write(String(Object.keys(require.cache).some((file) => file.includes('@opentelemetry'))));`;
    const { launch } = project('', { 'load.cjs': source });
    expect(await launch(process.execPath, 'load.cjs').ended).toMatchObject({ code: 0, stdout: loaded });
  });
});
