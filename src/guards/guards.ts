import { elapsed } from '../clock.js';
import type { LiveConfig } from '../config/live.js';
import type { Database } from '../store/database.js';
import { FlowHistory } from './flows.js';
import { PinStore } from './pin-store.js';
import { Pins } from './pins.js';
import { RateLimiter } from './rate-limits.js';

/** What the guards remember, across all agents and servers. */
export interface Guards {
  readonly pins: Pins;
  readonly flows: FlowHistory;
  readonly rates: RateLimiter;
}

export function openGuards(database: Database, config: LiveConfig, now: () => number): Guards {
  return {
    pins: new Pins(new PinStore(database), now),
    flows: new FlowHistory(database, () => config.current.flowMemoryMs, now),
    rates: new RateLimiter(elapsed),
  };
}
