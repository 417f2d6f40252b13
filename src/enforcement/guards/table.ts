import type { Redactor } from '../../credentials/redaction/redactor.js';
import { flowsGuard } from './flows.js';
import type { FlowTracker } from './flows/flow-history.js';
import type { Guard } from './guard.js';
import { pinsGuard } from './pins.js';
import type { PinRegistry } from './pins/pin-registry.js';
import { rateLimitGuard } from './rate-limits.js';
import { secretsGuard } from './secrets.js';

export type GuardFactory = (dependencies: {
  readonly redactor: Redactor;
  readonly pins: PinRegistry;
  readonly flows: FlowTracker;
}) => Guard;

/** In the order in which they run. A result that `secrets` withholds must not count as read by `flows`. */
export const GUARDS: readonly GuardFactory[] = [
  pinsGuard,
  secretsGuard,
  flowsGuard,
  rateLimitGuard,
];
