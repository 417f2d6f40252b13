/**
 * The firewall, three proxies and a bare relay, before the same echo server. They take turns in
 * short rounds, so that a noisy moment falls on all alike.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { TooLarge } from './parts/agents.js';
import { FLOOR, httpAgents, OURS, stdioAgents } from './parts/contenders.js';
import { median, printMachine, printTarget, quantile, rounded } from './parts/figures.js';
import { callsPerSecond, LARGE, timeCalls } from './parts/load.js';
import { withStage } from './parts/stage.js';

const ROUNDS = 8;
/** An agent's session seldom outlasts these, so they run before V8 has optimised much. */
const FIRST_CALLS = { single: 500, burst: 3000, starts: 5 };
const WARM_UP_CALLS = 3000;
/** Long enough that the firewall must index while it carries them. */
const SUSTAINED_CALLS = 20_000;
/** After each turn, so that no figure pays for the garbage or the index of the one before. */
const SETTLE_MS = 500;

/** supergateway's HTTP endpoint refuses a body of this size. */
function timeLarge(agent) {
  return timeCalls(agent, 5, LARGE).catch((error) => {
    if (error instanceof TooLarge) {
      return [Infinity];
    }
    throw error;
  });
}

/** Gives what `measure` found for each agent in all rounds. Each round starts with the next agent. */
async function inTurns(agents, rounds, measure) {
  const names = Object.keys(agents);
  const found = Object.fromEntries(names.map((name) => [name, []]));
  for (let round = 0; round < rounds; round += 1) {
    for (let turn = 0; turn < names.length; turn += 1) {
      const name = names[(round + turn) % names.length];
      found[name] = found[name].concat(await measure(agents[name]));
      await sleep(SETTLE_MS);
    }
  }
  return found;
}

async function race(route, agents) {
  await inTurns(agents, 1, (agent) => callsPerSecond(agent, WARM_UP_CALLS));
  await inTurns(agents, 1, timeLarge);
  report(route, {
    bursts: await inTurns(agents, ROUNDS, (agent) => callsPerSecond(agent, 3000)),
    single: await inTurns(agents, ROUNDS, (agent) => timeCalls(agent, 500)),
    large: await inTurns(agents, ROUNDS, timeLarge),
    sustained: await inTurns(agents, 3, (agent) => callsPerSecond(agent, SUSTAINED_CALLS)),
  });
}

function report(route, { single, bursts, sustained, large }) {
  const rows = Object.fromEntries(
    Object.keys(single).map((name) => [
      name,
      {
        'median, ms': rounded(median(single[name])),
        'p99, ms': rounded(quantile(single[name], 0.99)),
        'calls a second': rounded(median(bursts[name])),
        sustained: rounded(median(sustained[name])),
        '1 MB, ms': rounded(median(large[name])),
      },
    ]),
  );
  const ratio = printComparison(route, rows);
  printTarget('The same, sustained', ratio('sustained', Math.max), { atLeast: 2 });
  printTarget("A 1 MB call, as a share of the best peer's", ratio('1 MB, ms', Math.min), {
    atMost: 1,
  });
}

/** Prints the table and the two ratios that every race has. Returns the way to any other ratio. */
function printComparison(route, rows) {
  const peers = Object.keys(rows).filter((name) => name !== FLOOR && name !== OURS);
  const ratio = (column, best) =>
    rows[OURS][column] / best(...peers.map((name) => rows[name][column]));
  console.log(`\n${route}`);
  console.table(rows);
  printTarget("Median call, as a share of the best peer's", ratio('median, ms', Math.min), {
    atMost: 0.7,
  });
  printTarget("Calls a second, in times the best peer's", ratio('calls a second', Math.max), {
    atLeast: 2,
  });
  return ratio;
}

/** Starts every contender anew for each figure, since a process has only one first stretch. */
async function raceFirstCalls(route, connect) {
  const found = {};
  for (let start = 0; start < FIRST_CALLS.starts; start += 1) {
    await withStage(async (stage) => {
      const url = await stage.startEchoServer();
      const agents = await connect(stage, url, await stage.startFirewall(url));
      // The relay goes first, and so warms up the client and the HTTP server that all share.
      const [floor, ...others] = Object.keys(agents);
      const order = [floor, ...others.map((_, turn) => others[(start + turn) % others.length])];
      for (const name of order) {
        await sleep(SETTLE_MS);
        const single = median(await timeCalls(agents[name], FIRST_CALLS.single));
        const burst = await callsPerSecond(agents[name], FIRST_CALLS.burst);
        (found[name] ??= []).push({ single, burst });
      }
    });
  }
  const medianOf = (runs, figure) => rounded(median(runs.map((run) => run[figure])));
  const rows = Object.fromEntries(
    Object.entries(found).map(([name, runs]) => [
      name,
      { 'median, ms': medianOf(runs, 'single'), 'calls a second': medianOf(runs, 'burst') },
    ]),
  );
  printComparison(`${route}, the first 3,500 calls`, rows);
}

const ROUTES = {
  'stdio agent → HTTP server': (stage, url) => stdioAgents(stage, url),
  'HTTP agent → stdio server': (stage, _, firewall) => httpAgents(stage, firewall),
};

printMachine();
for (const [route, connect] of Object.entries(ROUTES)) {
  await raceFirstCalls(route, connect);
}
await withStage(async (stage) => {
  const url = await stage.startEchoServer();
  const firewall = await stage.startFirewall(url);
  for (const [route, connect] of Object.entries(ROUTES)) {
    await race(`${route}, after a warm-up`, await connect(stage, url, firewall));
  }
});
