import { durationSchema } from '../duration-schema.js';
import { DEFAULT_FLOW_MEMORY, type GuardSettings, type ParsedGuards } from '../guards-schema.js';
import type { ParsedManagedFile } from './schema.js';

const STRENGTH = { off: 0, log: 1, ask: 2, redact: 2, deny: 3 };

/** Raises each of the user's modes to the administrator's. `server` is the administrator's name for it. */
export function applyMinimumGuards(
  own: GuardSettings,
  global: ParsedGuards,
  entry: ParsedGuards | undefined,
  server: string,
): GuardSettings {
  const secrets = { ...global.secrets, ...entry?.secrets };
  const limits = [
    ...global.rate_limits,
    ...(entry?.rate_limits ?? []).map((limit) => ({ ...limit, server })),
  ];
  return {
    pins: stronger(own.pins, entry?.pins ?? global.pins),
    flows: stronger(own.flows, entry?.flows ?? global.flows),
    secrets: {
      arguments: stronger(own.secrets.arguments, secrets.arguments),
      results: stronger(own.secrets.results, secrets.results),
    },
    rateLimits: [...limits.map((limit) => ({ ...limit, knownAs: server })), ...own.rateLimits],
  };
}

/** In milliseconds. A flow guard that forgot at once would be as good as off. */
export function minimumFlowMemory({ guards, servers = {} }: ParsedManagedFile): number {
  const everywhere = [guards, ...Object.values(servers).map((entry) => entry.guards)];
  const watchesFlows = everywhere.some(({ flows = 'off' }) => flows !== 'off');
  return guards.flow_memory ?? (watchesFlows ? durationSchema.parse(DEFAULT_FLOW_MEMORY) : 0);
}

function stronger<Mode extends keyof typeof STRENGTH>(own: Mode, least: Mode | undefined): Mode {
  return least && STRENGTH[least] > STRENGTH[own] ? least : own;
}
