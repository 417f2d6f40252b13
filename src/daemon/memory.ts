/** V8's defaults suit a busy server. A daemon idles for days, and would keep 50 MB that it needed once. */
import { getHeapStatistics, setFlagsFromString } from 'node:v8';

/** Calls are slower for a while after a collection, so a short pause must not bring one on. */
const LOOK_EVERY_MS = 30_000;
/** What a collection had to leave, such as a call that was held, may be garbage by then. */
const LOOK_AGAIN_MS = 5 * 60_000;
/** The share of its time that the daemon may have worked since the last look, and count as idle. */
const IDLE_SHARE = 0.02;
/** Less is not worth a collection, which stops everything for some tens of milliseconds. */
const LEAST_GROWTH_BYTES = 8 * 1024 * 1024;

/**
 * All that start-up makes survives, which V8 takes as a reason to grow its young generation.
 * Returns what to call once the daemon is up.
 */
export function limitStartupMemory(lookEveryMs = LOOK_EVERY_MS): () => void {
  setFlagsFromString('--semi-space-growth-factor=1');
  // The only WebAssembly is undici's parser, which gains too little from a second compiler.
  setFlagsFromString('--no-wasm-tier-up --no-wasm-dynamic-tiering');
  return () => {
    setFlagsFromString('--semi-space-growth-factor=2');
    shrinkWhenIdle(lookEveryMs);
  };
}

/** V8 gives memory back in a full collection, which an idle process may never come to. */
function shrinkWhenIdle(lookEveryMs: number): void {
  const startBytes = heapBytes();
  let last = { leftBytes: startBytes, time: 0 };
  let lastLook = performance.eventLoopUtilization();
  const shrink = async (): Promise<void> => {
    // A daemon that cannot collect only keeps its memory.
    await collectAll().catch(() => undefined);
    last = { leftBytes: heapBytes(), time: performance.now() };
  };
  setInterval(() => {
    const isIdle = performance.eventLoopUtilization(lastLook).utilization < IDLE_SHARE;
    lastLook = performance.eventLoopUtilization();
    const isRecent = performance.now() - last.time < LOOK_AGAIN_MS;
    if (isIdle && heapBytes() > (isRecent ? last.leftBytes : startBytes) + LEAST_GROWTH_BYTES) {
      void shrink();
    }
  }, lookEveryMs).unref();
}

function heapBytes(): number {
  return getHeapStatistics().total_physical_size;
}

/** The session stays inside the process, and opens no port. Some builds of Node have no inspector. */
async function collectAll(): Promise<void> {
  const { Session } = await import('node:inspector/promises');
  const session = new Session();
  session.connect();
  try {
    await session.post('HeapProfiler.collectGarbage');
  } finally {
    session.disconnect();
  }
}
