/** V8's defaults suit a busy server. A daemon idles for days, and would keep 30 MB that it needed once. */
import { setFlagsFromString } from 'node:v8';

/**
 * All that start-up makes survives, which V8 takes as a reason to grow its young generation.
 * Returns what to call once the daemon is up.
 */
export function startFrugally(): () => void {
  setFlagsFromString('--semi-space-growth-factor=1');
  // The only WebAssembly is undici's parser, which gains too little from a second compiler.
  setFlagsFromString('--no-wasm-tier-up --no-wasm-dynamic-tiering');
  return () => setFlagsFromString('--semi-space-growth-factor=2');
}
