// Loaded before the daemon. Buffers lie outside the heap and its cap, so it notes their peak too.
import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { isMainThread } from 'node:worker_threads';

if (isMainThread && process.argv.includes('serve')) {
  const file = join(process.cwd(), 'memory.jsonl');
  const note = () => {
    const rss = process.resourceUsage().maxRSS * 1024;
    appendFileSync(file, `${JSON.stringify({ rss, external: process.memoryUsage().external })}\n`);
  };
  note();
  setInterval(note, 50).unref();
}
