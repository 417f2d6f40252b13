import type { DecisionServiceConfig } from '../../../config/decisions-schema.js';
import type { DecisionAdapter } from '../adapter.js';

/** Each is loaded when it is first asked. */
export const DECISION_ADAPTERS: Record<
  DecisionServiceConfig['type'],
  () => Promise<{ queryDecisionService: DecisionAdapter }>
> = {
  authzen: () => import('./authzen.js'),
  sgnl: () => import('./sgnl.js'),
  ext_authz: () => import('./ext-authz.js'),
};
