import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, it } from 'vitest';

const ENGINE = new URL('../../dist/daemon/memory.js', import.meta.url).href;

const FLOOD_AND_REST = `
  import { setTimeout as sleep } from 'node:timers/promises';
  import { limitStartupMemory } from '${ENGINE}';
  limitStartupMemory(1000)();
  const heap = () => process.memoryUsage().heapTotal;
  const atStart = heap();
  const recent = [];
  for (let count = 0; heap() < atStart + 24e6; count += 1) {
    recent[count % 64] = Array.from({ length: 500 }, (_, index) => ({ index }));
  }
  recent.length = 0;
  while (heap() > atStart + 8e6) {
    await sleep(250);
  }
  console.log('shrunk');
`;

it('gives back the memory of a flood once it is idle', async () => {
  // V8's own reducer may or may not run, and must not pass this test for us.
  const args = ['--no-memory-reducer', '--input-type=module', '--eval', FLOOD_AND_REST];
  const options = { env: {}, timeout: 80_000 };
  const { stdout } = await promisify(execFile)(process.execPath, args, options);
  expect(stdout.trim()).toBe('shrunk');
});
