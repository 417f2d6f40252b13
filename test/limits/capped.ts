/** A daemon that dies if its heap grows, and the peers that try to make it. */
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Writable } from 'node:stream';
import { expect } from 'vitest';
import { isAlive, parseJsonLines, type TestFirewall } from '../support/firewall.js';
import { guardServer, type RouteOptions } from '../support/route.js';

export const MEBIBYTE = 1024 * 1024;

const PROBE = new URL('memory-probe.js', import.meta.url).href;
const MAX_HEAP_MEBIBYTES = 96;
const MAX_RSS = 320 * MEBIBYTE;
const MAX_EXTERNAL = 128 * MEBIBYTE;
/** Back-pressure shows only as a write that does not end. Concluding so too early fails no test. */
const STALLED_MS = 700;
/** Far above what the pipes and sockets on the way can hold. */
const MAX_FLOOD = 96 * MEBIBYTE;

export function guardCapped(options: RouteOptions, limits: object = {}) {
  const NODE_OPTIONS = `--max-old-space-size=${MAX_HEAP_MEBIBYTES} --import=${PROBE}`;
  return guardServer({ ...options, config: { limits, ...options.config }, env: { NODE_OPTIONS } });
}

export function expectFlatMemory(firewall: TestFirewall): void {
  const samples = parseJsonLines(readFileSync(join(firewall.directory, 'memory.jsonl'), 'utf8'));
  const peak = (key: string) => Math.max(...samples.map((sample) => Number(sample[key])));
  expect(isAlive(firewall.pid), firewall.output().slice(-2000)).toBe(true);
  expect(peak('rss')).toBeLessThan(MAX_RSS);
  expect(peak('external')).toBeLessThan(MAX_EXTERNAL);
}

/** Writes until the other side takes no more, and gives the number of writes. Throws if it never stops. */
export async function floodUntilStalled(
  stream: Writable,
  textOf: (index: number) => string,
): Promise<number> {
  for (let count = 0, bytes = 0; bytes < MAX_FLOOD;) {
    const text = textOf(count);
    count += 1;
    bytes += text.length;
    if (!stream.write(text) && !(await hasDrained(stream))) {
      return count;
    }
  }
  throw new Error(`${MAX_FLOOD} bytes were taken without a pause.`);
}

export function range(length: number): number[] {
  return Array.from({ length }, (_, index) => index);
}

function hasDrained(stream: Writable): Promise<boolean> {
  return once(stream, 'drain', { signal: AbortSignal.timeout(STALLED_MS) }).then(
    () => true,
    () => false,
  );
}
