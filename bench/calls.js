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

const ROUNDS = 7;
const WARM_UP_CALLS = 3000;
/** Lets the firewall finish its index, so that the next in turn does not pay for that. */
const SETTLE_MS = 1000;

/** supergateway's HTTP endpoint refuses a body of this size. */
function timeLarge(agent) {
  return timeCalls(agent, 5, LARGE).catch((error) => {
    if (error instanceof TooLarge) {
      return [Infinity];
    }
    throw error;
  });
}

async function race(route, agents) {
  const entries = Object.entries(agents).map(([name, agent]) => {
    return { name, agent, single: [], rates: [], large: [] };
  });
  for (const { agent } of entries) {
    await callsPerSecond(agent, WARM_UP_CALLS);
    await timeLarge(agent);
  }
  for (let round = 0; round < ROUNDS; round += 1) {
    for (const { name, agent, single, rates, large } of entries) {
      single.push(...(await timeCalls(agent, 500)));
      rates.push(await callsPerSecond(agent, 3000));
      large.push(...(await timeLarge(agent)));
      await sleep(name === OURS ? SETTLE_MS : 0);
    }
  }
  report(route, entries);
}

function report(route, entries) {
  const rows = Object.fromEntries(
    entries.map(({ name, single, rates, large }) => [
      name,
      {
        'median, ms': rounded(median(single)),
        'p99, ms': rounded(quantile(single, 0.99)),
        'calls a second': rounded(median(rates)),
        '1 MB, ms': rounded(median(large)),
      },
    ]),
  );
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
  printTarget("A 1 MB call, as a share of the best peer's", ratio('1 MB, ms', Math.min), {
    atMost: 1,
  });
}

printMachine();
await withStage(async (stage) => {
  const url = await stage.startEchoServer();
  const firewall = await stage.startFirewall(url);
  await race('stdio agent → HTTP server', await stdioAgents(stage, url));
  await race('HTTP agent → stdio server', await httpAgents(stage, firewall));
});
