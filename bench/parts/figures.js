import { cpus } from 'node:os';

export function quantile(values, share) {
  return values.toSorted((a, b) => a - b)[Math.floor((values.length - 1) * share)];
}

export const median = (values) => quantile(values, 0.5);

export const rounded = (value) => Number(value.toPrecision(3));

export async function millisecondsOf(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

export function printMachine() {
  console.log(`Node ${process.version}, ${cpus().length} × ${cpus()[0].model}`);
}

/** A miss is reported, and is no failure: figures depend on the machine. */
export function printTarget(what, value, { atMost = Infinity, atLeast = 0 }) {
  const target = atLeast ? `at least ${atLeast}` : `at most ${atMost}`;
  const verdict = value <= atMost && value >= atLeast ? 'met' : 'MISSED';
  console.log(`${what}: ${rounded(value)} (${target}: ${verdict})`);
}
