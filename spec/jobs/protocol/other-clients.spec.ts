import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, inject, it } from 'vitest';
import { clientsOf, onBothServers } from '../../support/queues.js';
import { needs } from '../../support/tiers.js';

async function run(command: string, ...args: string[]) {
  return (await promisify(execFile)(command, args, { env: { ...process.env, LC_ALL: 'C.UTF-8' } })).stdout;
}
const ruby = (script: string, address: string) => run(inject('ruby'), '-rbeaneater', '-rjson', '-e', script, address);

const ARGS = [{ name: 'Zoë 🎉', url: 'https://example.com/a' }, {}, { id: 1234567890123456789n }];

onBothServers('other clients', (start) => {
  async function argsOfJobsPutBy(put: (address: string) => Promise<unknown>) {
    const server = await start();
    const seen: unknown[] = [];
    await put(server.address);
    await clientsOf(server)
      .consumer()
      .job('greet', (args) => seen.push(args))
      .drain();
    return seen;
  }

  it('runs the jobs that beaneater puts', needs('ruby'), async () => {
    const script = `
      tube = Beaneater.new(ARGV[0]).tubes["greet"]
      [{ name: "Zoë 🎉", url: "https://example.com/a" }, {}, { id: 1234567890123456789 }].each do |args|
        tube.put(JSON.generate(["greet", args]))
      end`;
    expect(await argsOfJobsPutBy((address) => ruby(script, address))).toEqual(ARGS);
  });

  it('runs the jobs that pheanstalk puts', needs('php'), async () => {
    const script = `
      require "Pheanstalk/autoload.php";
      [$host, $port] = explode(":", $argv[1]);
      $queue = Pheanstalk\\Pheanstalk::create($host, (int) $port)->useTube("greet");
      foreach ([["name" => "Zoë 🎉", "url" => "https://example.com/a"], [], ["id" => 1234567890123456789]] as $args) {
        $queue->put(json_encode(["greet", $args]));
      }`;
    expect(await argsOfJobsPutBy((address) => run(inject('php'), '-r', script, address))).toEqual(ARGS);
  });

  it('puts jobs that beaneater reads, with pri 65536 and ttr 120', needs('ruby'), async () => {
    const server = await start();
    await clientsOf(server).producer().enqueue('greet', { name: 'Zoë 🎉', id: 1234567890123456789n });
    const script = `
      job = Beaneater.new(ARGV[0]).tubes["greet"].reserve(0)
      name, args = JSON.parse(job.body)
      puts [name, args["name"], args["id"] + 1, job.stats.pri, job.stats.ttr].join(" | ")`;
    expect(await ruby(script, server.address)).toBe('greet | Zoë 🎉 | 1234567890123456790 | 65536 | 120\n');
  });

  it('puts jobs with headers that beaneater and pheanstalk run', needs('ruby', 'php'), async () => {
    const server = await start();
    const clients = clientsOf(server);
    const job = { name: 'greet', args: { name: 'Zoë' }, attempts: 2, backoff: 1 };
    await clients.producer().enqueueAll([job, job]);
    const inRuby = `
      job = Beaneater.new(ARGV[0]).tubes["greet"].reserve(0)
      name, args = JSON.parse(job.body)
      job.delete
      print name, " ", args["name"]`;
    const inPhp = `
      require "Pheanstalk/autoload.php";
      [$host, $port] = explode(":", $argv[1]);
      $queue = Pheanstalk\\Pheanstalk::create($host, (int) $port)->watchOnly("greet");
      $job = $queue->reserveWithTimeout(0);
      [$name, $args] = json_decode($job->getData(), true);
      $queue->delete($job);
      echo $name, " ", $args["name"];`;
    expect(await ruby(inRuby, server.address)).toBe('greet Zoë');
    expect(await run(inject('php'), '-r', inPhp, server.address)).toBe('greet Zoë');
    expect(await (await clients.wire()).counts('greet')).toMatchObject({ ready: 0 });
  });
});
