/** From the start of an agent's stdio command to the answer to `initialize`, with the daemon running. */
import { StdioAgent } from './parts/agents.js';
import { OURS, stdioCommands } from './parts/contenders.js';
import { median, millisecondsOf, printMachine, printTarget, rounded } from './parts/figures.js';
import { withStage } from './parts/stage.js';

const ROUNDS = 15;

printMachine();
await withStage(async (stage) => {
  const url = await stage.startEchoServer();
  await stage.startFirewall(url);
  const entries = Object.entries(stdioCommands(url)).map(([name, command]) => {
    return { name, command, durations: [] };
  });
  for (let round = 0; round < ROUNDS; round += 1) {
    for (const { command, durations } of entries) {
      let child;
      durations.push(
        await millisecondsOf(() => new StdioAgent((child = stage.spawn(command))).initialize()),
      );
      await stage.end(child);
    }
  }
  const medians = Object.fromEntries(
    entries.map(({ name, durations }) => [name, rounded(median(durations))]),
  );
  console.table({ 'median, ms': medians });
  printTarget("As a share of mcp-remote's", medians[OURS] / medians['mcp-remote'], { atMost: 0.3 });
});
