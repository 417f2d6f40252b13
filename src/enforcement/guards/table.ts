import { elapsed } from '../../clock.js';
import type { LiveConfig } from '../../config/live.js';
import type { Database } from '../../store/database.js';
import { FlowTracker } from './flows/flow-history.js';
import { PinRegistry } from './pins/pin-registry.js';
import { PinStore } from './pins/pin-store.js';
import { RateLimiter } from './rate-limits.js';

/** What the guards remember, across all agents and servers. */
export interface GuardState {
  readonly pins: PinRegistry;
  readonly flows: FlowTracker;
  readonly rates: RateLimiter;
}

export function openGuards(database: Database, config: LiveConfig, now: () => number): GuardState {
  return {
    pins: new PinRegistry(new PinStore(database), now),
    flows: new FlowTracker(database, () => config.current.flowMemoryMs, now),
    rates: new RateLimiter(elapsed),
  };
}
