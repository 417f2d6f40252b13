import { millisecondsOf } from './figures.js';

export const SHORT = 'Find the open issues about the login page, and list who is working on each.';

const LINE =
  'export function total(items) { return items.reduce((sum, item) => sum + item.price, 0); }\n';

/** Source code, so that it has words to index and line ends to escape. */
export const LARGE = Buffer.alloc(1_000_000, LINE).toString();

/** How long each of `count` calls took, one after the other. */
export async function timeCalls(agent, count, text = SHORT) {
  const durations = [];
  while (durations.length < count) {
    durations.push(await millisecondsOf(() => agent.call(text)));
  }
  return durations;
}

export async function callsPerSecond(agent, count, inFlight = 16) {
  let left = count;
  const worker = async () => {
    while (left-- > 0) {
      await agent.call(SHORT);
    }
  };
  const ms = await millisecondsOf(() => Promise.all(Array.from({ length: inFlight }, worker)));
  return (1000 * count) / ms;
}
