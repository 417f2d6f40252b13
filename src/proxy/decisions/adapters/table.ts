import type { DecisionService } from '../../../config/decisions-schema.js';
import type { Adapter } from '../adapter.js';

/** Each is loaded when it is first asked. */
export const ADAPTERS: Record<DecisionService['type'], () => Promise<{ ask: Adapter }>> = {
  authzen: () => import('./authzen.js'),
  sgnl: () => import('./sgnl.js'),
  ext_authz: () => import('./ext-authz.js'),
};
