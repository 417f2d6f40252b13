/** Whole decisions among 1,000 rules, for calls that are allowed, denied and left to the default. */
import { parseConfig } from '../dist/config/load.js';
import { evaluatePolicy } from '../dist/policy/decide.js';
import { median, printMachine, printTarget, rounded } from './parts/figures.js';
import { SHORT } from './parts/load.js';
import { makePolicy } from './parts/policy.js';

const CALLS = { echo: 'allow', drop_700: 'deny', send_702: 'ask', unheard_of: 'deny' };
const PER_BATCH = 100;

const written = { servers: { remote: { url: 'https://example.com/mcp' } }, ...makePolicy(1000) };
const { config } = parseConfig('config.yaml', JSON.stringify(written));
const { policy } = config.servers.get('remote');

/** The rules are indexed for each user and kind of call. With `isFirst`, there is none yet. */
function microsecondsFor(tool, isFirst) {
  const start = performance.now();
  for (let count = 0; count < PER_BATCH; count += 1) {
    const identity = isFirst ? { ...config.identity } : config.identity;
    const facts = {
      server: 'remote',
      agent: 'bench',
      method: 'tools/call',
      tool,
      identity,
      arguments: { text: SHORT },
    };
    if (evaluatePolicy(policy, facts).decision !== CALLS[tool]) {
      throw new Error(`The decision on ${tool} is wrong.`);
    }
  }
  return (1000 * (performance.now() - start)) / PER_BATCH;
}

function mediansOf(batches, isFirst) {
  const timed = (tool) => Array.from({ length: batches }, () => microsecondsFor(tool, isFirst));
  return Object.fromEntries(Object.keys(CALLS).map((tool) => [tool, rounded(median(timed(tool)))]));
}

const [first, later] = [mediansOf(20, true), mediansOf(200, false)];
printMachine();
console.table({ 'first of its kind, µs': first, 'later, µs': later });
printTarget('The slowest later one, in µs', Math.max(...Object.values(later)), { atMost: 50 });
