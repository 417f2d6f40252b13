/** V8's defaults suit a busy server. A daemon idles for days, and would keep 50 MB that it needed once. */
import { getHeapStatistics, setFlagsFromString } from 'node:v8';

const LOOK_EVERY_MS = 5000;
/** The share of its time that the daemon may have worked since the last look, and count as idle. */
const IDLE_SHARE = 0.02;
/** Less is not worth a collection, which stops everything for some tens of milliseconds. */
const LEAST_GROWTH_BYTES = 8 * 1024 * 1024;

/**
 * All that start-up makes survives, which V8 takes as a reason to grow its young generation.
 * Returns what to call once the daemon is up.
 */
export function startFrugally(): () => void {
  setFlagsFromString('--semi-space-growth-factor=1');
  // The only WebAssembly is undici's parser, which gains too little from a second compiler.
  setFlagsFromString('--no-wasm-tier-up --no-wasm-dynamic-tiering');
  return () => {
    setFlagsFromString('--semi-space-growth-factor=2');
    shrinkWhenIdle();
  };
}

/** V8 gives memory back in a full collection, which an idle process may never come to. */
function shrinkWhenIdle(): void {
  let settledBytes = heapBytes();
  let lastLook = performance.eventLoopUtilization();
  setInterval(() => {
    const isIdle = performance.eventLoopUtilization(lastLook).utilization < IDLE_SHARE;
    lastLook = performance.eventLoopUtilization();
    if (isIdle && heapBytes() > settledBytes + LEAST_GROWTH_BYTES) {
      void collectAll().then(() => (settledBytes = heapBytes()));
    }
  }, LOOK_EVERY_MS).unref();
}

function heapBytes(): number {
  return getHeapStatistics().total_physical_size;
}

/** The session stays inside the process, and opens no port. A Node without an inspector keeps its memory. */
async function collectAll(): Promise<void> {
  if (process.features.inspector) {
    const { Session } = await import('node:inspector/promises');
    const session = new Session();
    session.connect();
    await session.post('HeapProfiler.collectGarbage');
    session.disconnect();
  }
}
