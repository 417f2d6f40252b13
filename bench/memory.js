/** The daemon's memory: idle, over 200,000 calls, and over 1,000 connections that are opened and dropped. */
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { HttpAgent, StdioAgent } from './parts/agents.js';
import { printMachine, printTarget, rounded } from './parts/figures.js';
import { callsPerSecond, SHORT } from './parts/load.js';
import { MAIN, withStage } from './parts/stage.js';

const REPORTER = new URL('parts/report-memory.js', import.meta.url).href;
const STEPS = 4;
const IDLE_MS = 10_000;
/** The daemon gives memory back within a minute of falling idle. */
const RECOVERY_MS = 65_000;

printMachine();
await withStage(async (stage) => {
  const url = await stage.startEchoServer();
  const { daemon, origin, token } = await stage.startFirewall(url, [
    '--expose-gc',
    '--import',
    REPORTER,
  ]);
  const rows = {};
  const note = async (moment, more) => {
    daemon.send('measure');
    const [{ rss, kept }] = await once(daemon, 'message');
    rows[moment] = { 'resident, MB': rounded(rss / 1e6), 'kept, MB': rounded(kept / 1e6), ...more };
    return rows[moment];
  };
  const openShim = (server) => new StdioAgent(stage.spawn([MAIN, 'stdio', server])).connect();

  await sleep(IDLE_MS);
  const idle = await note('idle');
  const agents = [
    await openShim('remote'),
    await new HttpAgent(`${origin}/mcp/local`, token).connect(),
  ];
  await Promise.all(agents.map((agent) => agent.call(SHORT)));
  await sleep(IDLE_MS);
  const connected = await note('idle, with an agent on each route');

  for (let step = 1; step <= STEPS; step += 1) {
    const rates = [];
    for (const agent of agents) {
      rates.push(rounded(await callsPerSecond(agent, 200_000 / STEPS / agents.length)));
    }
    await note(`${(200_000 / STEPS) * step} calls`, { 'calls a second': rates.join(', ') });
  }

  // A shim is killed without a goodbye. An HTTP agent ends its session, which would otherwise wait for it.
  const dropShim = async () => {
    const agent = await openShim('remote');
    await agent.call(SHORT);
    agent.child.kill('SIGKILL');
  };
  const dropSession = async (server) => {
    const agent = await new HttpAgent(`${origin}/mcp/${server}`, token).connect();
    await agent.call(SHORT);
    await agent.close();
  };
  for (let step = 1; step <= STEPS; step += 1) {
    for (let count = 0; count < 1000 / STEPS; count += 5) {
      await Promise.all([dropShim(), ...['local', 'remote', 'remote', 'remote'].map(dropSession)]);
    }
    await note(`${(1000 / STEPS) * step} connections`);
  }
  await sleep(RECOVERY_MS);
  const recovered = await note('idle again');

  console.table(rows);
  printTarget('Resident when idle, in MB', idle['resident, MB'], { atMost: 100 });
  printTarget('With two idle agents, in MB', connected['resident, MB'], { atMost: 100 });
  printTarget('Idle again, in MB', recovered['resident, MB'], { atMost: 100 });
});
