/** V8's defaults suit a busy server. A daemon idles for days, and would keep 50 MB that it needed once. */
import { getHeapStatistics, setFlagsFromString } from 'node:v8';

/** Calls are slower for a while after a collection, so a short pause must not trigger one. */
const CHECK_EVERY_MS = 30_000;
/** What survived a collection, such as a call held for approval, may be garbage after this long. */
const RETRY_AFTER_MS = 5 * 60_000;
/** The share of its time that the daemon may have worked since the last check, and count as idle. */
const IDLE_SHARE = 0.02;
/** Less growth is not worth a collection, which pauses the daemon for some tens of milliseconds. */
const MIN_GROWTH_BYTES = 8 * 1024 * 1024;

/**
 * Stops V8 from growing its young generation during start-up, when nearly every object survives.
 * Returns the function to call once the daemon is up.
 */
export function limitStartupMemory(checkEveryMs = CHECK_EVERY_MS): () => void {
  setFlagsFromString('--semi-space-growth-factor=1');
  // The only WebAssembly is undici's parser, which gains too little from a second compiler.
  setFlagsFromString('--no-wasm-tier-up --no-wasm-dynamic-tiering');
  return () => {
    setFlagsFromString('--semi-space-growth-factor=2');
    shrinkWhenIdle(checkEveryMs);
  };
}

/** V8 returns memory to the system in a full collection, which an idle process may never run. */
function shrinkWhenIdle(checkEveryMs: number): void {
  const startBytes = heapBytes();
  let last = { leftBytes: startBytes, time: 0 };
  let lastCheck = performance.eventLoopUtilization();
  const shrink = async (): Promise<void> => {
    // A failure is harmless: the daemon keeps its memory.
    await collectAll().catch(() => undefined);
    last = { leftBytes: heapBytes(), time: performance.now() };
  };
  setInterval(() => {
    const isIdle = performance.eventLoopUtilization(lastCheck).utilization < IDLE_SHARE;
    lastCheck = performance.eventLoopUtilization();
    const isRecent = performance.now() - last.time < RETRY_AFTER_MS;
    if (isIdle && heapBytes() > (isRecent ? last.leftBytes : startBytes) + MIN_GROWTH_BYTES) {
      void shrink();
    }
  }, checkEveryMs).unref();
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
