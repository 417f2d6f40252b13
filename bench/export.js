/**
 * `verify` and each export of a large log, beside a daemon that serves calls: the memory of the
 * process that reads, and the p99 of calls against that of the quiet spells in between. Takes
 * `--records N` and `--keep FOLDER` as `search` does, and `--only WORD`. Needs `ps`.
 */
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, mkdirSync, openSync, fsyncSync, closeSync } from 'node:fs';
import { devNull } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { REPORT_FORMAT_NAMES } from '../dist/audit/reports/report.js';
import { HttpAgent } from './parts/agents.js';
import { makeLog, readOptions } from './parts/big-log.js';
import { median, printMachine, printTarget, quantile, rounded } from './parts/figures.js';
import { callsPerSecond, timeCalls } from './parts/load.js';
import { fileAt, MAIN, withStage } from './parts/stage.js';

const { records, keep, only } = readOptions({ only: { type: 'string', default: '' } });
const QUIET_MS = 3000;
const BETWEEN_CALLS_MS = 2;
const BETWEEN_SAMPLES_MS = 500;
const DOWNLOAD = fileAt('download.js');

/** Each starts a process that lasts as long as the work, and tells which process reads the log. */
function makeJobs(stage, { daemon, origin, controlKey }) {
  const start = (args) => stage.spawn(args, ['ignore', 'ignore', 'inherit']);
  const command = (...args) => {
    const child = start([MAIN, ...args]);
    return { child, isReader: ({ pid }) => pid === child.pid };
  };
  const download = async (format) => {
    const response = await fetch(`${origin}/api/exports`, {
      method: 'POST',
      headers: { authorization: `Bearer ${controlKey}` },
      body: JSON.stringify({ format }),
    });
    const { url } = await response.json();
    const child = start([DOWNLOAD, origin + url]);
    return { child, isReader: ({ parent, line }) => parent === daemon.pid && /reader/.test(line) };
  };
  return [
    ['verify', () => command('verify')],
    ...REPORT_FORMAT_NAMES.flatMap((format) => [
      [`${format}, command`, () => command('export', '--format', format, '--output', devNull)],
      [`${format}, window`, () => download(format)],
    ]),
  ].filter(([name]) => name.includes(only));
}

async function listProcesses() {
  const { stdout } = await promisify(execFile)('ps', ['-Awwo', 'pid=,ppid=,rss=,args=']);
  return Array.from(
    stdout.matchAll(/^ *(\d+) +(\d+) +(\d+) (.*)/gm),
    ([, pid, parent, kb, line]) => {
      return { pid: Number(pid), parent: Number(parent), megabytes: (kb * 1024) / 1e6, line };
    },
  );
}

/** Makes calls and lists the processes until `work` is done. */
async function watch(agent, work) {
  let isDone = false;
  const repeat = async (pauseMs, step) => {
    const results = [];
    while (!isDone) {
      results.push(await step());
      await sleep(pauseMs);
    }
    return results;
  };
  const [calls, samples] = await Promise.all([
    repeat(BETWEEN_CALLS_MS, () => timeCalls(agent, 1)),
    repeat(BETWEEN_SAMPLES_MS, listProcesses),
    work.finally(() => (isDone = true)),
  ]);
  return { calls: calls.flat(), samples };
}

/** The most that a process held in each quarter of the time. */
function peaks(samples, isIt) {
  const sizes = samples
    .flat()
    .filter(isIt)
    .map(({ megabytes }) => megabytes);
  const quarter = (index) => Math.floor((sizes.length * index) / 4);
  return [0, 1, 2, 3].map((index) =>
    Math.round(Math.max(0, ...sizes.slice(quarter(index), quarter(index + 1) + 1))),
  );
}

async function succeed(child) {
  const [code] = await once(child, 'exit');
  if (code !== 0) {
    throw new Error(`${child.spawnargs.join(' ')} has failed.`);
  }
}

/** The daemon adds to its log, so it gets a copy of one that is kept. */
function placeLog(home) {
  const file = join(home, 'firewall.db');
  const made = makeLog(keep ?? home, records);
  if (made !== file) {
    mkdirSync(home);
    copyFileSync(made, file);
  }
  // Or the daemon's first checkpoint would wait for all of it to reach the disk.
  const descriptor = openSync(file, 'r+');
  fsyncSync(descriptor);
  closeSync(descriptor);
}

printMachine();
await withStage(async (stage) => {
  placeLog(stage.home);
  const firewall = await stage.startFirewall(await stage.startEchoServer());
  const agent = await new HttpAgent(`${firewall.origin}/mcp/local`, firewall.token).connect();
  await callsPerSecond(agent, 3000);
  await watch(agent, sleep(QUIET_MS));

  const quiet = (await watch(agent, sleep(QUIET_MS))).calls;
  const runs = [];
  for (const [name, start] of makeJobs(stage, firewall)) {
    const { child, isReader } = await start();
    const began = performance.now();
    const { calls, samples } = await watch(agent, succeed(child));
    runs.push({
      name,
      calls,
      seconds: (performance.now() - began) / 1000,
      reader: peaks(samples, isReader),
      daemon: peaks(samples, ({ pid }) => pid === firewall.daemon.pid),
    });
    quiet.push(...(await watch(agent, sleep(QUIET_MS))).calls);
  }
  report(quiet, runs);
});

function report(quiet, runs) {
  const p99 = (calls) => quantile(calls, 0.99);
  const latency = (calls) => ({
    calls: calls.length,
    'median, ms': rounded(median(calls)),
    'p99, ms': rounded(p99(calls)),
  });
  const rows = { quiet: latency(quiet) };
  for (const { name, calls, seconds, reader, daemon } of runs) {
    rows[name] = {
      ...latency(calls),
      seconds: rounded(seconds),
      'reader by quarter, MB': reader.join(', '),
      'daemon by quarter, MB': daemon.join(', '),
    };
  }
  console.log(`${records} records`);
  console.table(rows);

  const growth = runs.map(({ reader }) => reader[3] / Math.max(reader[0], reader[1]));
  printTarget("A reader's last quarter, in times its first half", Math.max(...growth), {
    atMost: 1.2,
  });
  const slowest = Math.max(...runs.map(({ calls }) => p99(calls)));
  printTarget('The worst p99, in times the quiet one', slowest / p99(quiet), { atMost: 2 });
}
