/** An agent that makes small calls without end. It answers each message with its longest wait since the last. */
import { setTimeout as sleep } from 'node:timers/promises';
import { HttpAgent } from './agents.js';

const [url, token] = process.argv.slice(2);
const agent = await new HttpAgent(url, token).connect();
let longest = 0;
let isAsked = false;
process.on('message', () => (isAsked = true));
process.send(longest);

for (;;) {
  const isLast = isAsked;
  const start = performance.now();
  // After a stall of seconds the daemon may close the idle connection. The wait then goes on.
  await agent.call('hello').catch(() => agent.call('hello'));
  longest = Math.max(longest, performance.now() - start);
  if (isLast) {
    process.send(longest);
    [longest, isAsked] = [0, false];
  }
  await sleep(5);
}
