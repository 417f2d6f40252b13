/** The config in force: the user's, held to what administrators have laid down. */
import { compilePolicy } from '../../policy/compile.js';
import { conditionBlockSchema } from '../../policy/condition.js';
import { withManagedPolicy } from '../../policy/managed.js';
import { DEFAULT_FLOW_MEMORY, type GuardSettings, type ParsedGuards } from '../guards-schema.js';
import type { Config, ServerConfig } from '../schema.js';
import { durationSchema } from '../value-schemas.js';
import { matchesAllowlistEntry } from './allowlist.js';
import type { AllowlistEntry, ManagedLayer } from './layer.js';
import type { ManagedConfig } from './load.js';
import type { ParsedManagedFile } from './schema.js';

/** Never fails, so that no conflict can keep a managed file from coming into force. */
export function applyManagedConfig(own: Config, { layers, problem }: ManagedConfig): Config {
  // To a stronger layer, a weaker one is part of the user's config.
  const config = layers.reduceRight(applyLayer, own);
  if (problem === undefined) {
    return config;
  }
  const barred =
    `cannot be used, as the managed config is unusable. Tell your administrator: ` +
    (problem.split('\n')[0] ?? '');
  return {
    ...config,
    approvals: { ...config.approvals, terminal: false },
    servers: mapServers(config, (server) => forbidServer(server, barred)),
  };
}

function applyLayer(config: Config, layer: ManagedLayer): Config {
  const { identity, agent_sign_in, decisions, audit, directory, approvals } = layer.settings;
  return {
    ...config,
    identity: identity ?? config.identity,
    agent_sign_in: agent_sign_in ?? config.agent_sign_in,
    directory: directory ?? config.directory,
    decisions: [...decisions, ...config.decisions],
    audit: {
      otlp: audit.otlp ?? config.audit.otlp,
      retention: audit.retention ?? config.audit.retention,
    },
    flowMemoryMs: Math.max(config.flowMemoryMs, minimumFlowMemory(layer.settings)),
    approvals: {
      ...config.approvals,
      terminal: config.approvals.terminal && approvals.terminal,
      remember: config.approvals.remember && approvals.remember !== false,
      remembersManaged: config.approvals.remembersManaged && approvals.remember === true,
    },
    servers: mapServers(config, (server) => applyLayerToServer(server, layer)),
  };
}

function applyLayerToServer(server: ServerConfig, layer: ManagedLayer): ServerConfig {
  const listed = layer.allowlist?.find(({ entry }) => matchesAllowlistEntry(server, entry));
  if (layer.allowlist && !listed) {
    return forbidServer(server, notAllowlistedReason(layer));
  }
  const { guards } = layer.settings;
  const name = listed?.name ?? server.name;
  const policy = listed?.policy ?? layer.policy;
  const watchesFlows = (listed?.entry.guards.flows ?? guards.flows ?? 'off') !== 'off';
  // With no labels of its own, the file holds the user to those that the firewall works out.
  const labels = listed?.entry.labels ?? { tools: {} };
  const hasLabels = labels.all !== undefined || Object.keys(labels.tools).length > 0;
  return {
    ...server,
    knownAs: listed?.name ?? server.knownAs,
    policy: withManagedPolicy(server.policy, { policy, server: name }),
    profiles: applyLayerToProfiles(server.profiles, layer, listed),
    guards: applyMinimumGuards(server.guards, guards, listed?.entry.guards, name),
    labels: watchesFlows || hasLabels ? [labels, ...server.labels] : server.labels,
  };
}

/** Only the owner of a requirement may vouch for it, or say what the profile demands. */
function applyLayerToProfiles(
  own: ServerConfig['profiles'],
  { settings: { profiles }, policy }: ManagedLayer,
  listed: AllowlistEntry | undefined,
): ServerConfig['profiles'] {
  const { required = [], preferred = [], attested = [] } = listed?.entry.profiles ?? {};
  const owned = [...profiles.required, ...required];
  const rulesReadProfiles = (listed?.policy ?? policy).needs.has('profiles');
  const usersWord = own.attested.filter((url) => !rulesReadProfiles && !owned.includes(url));
  return {
    required: [...new Set([...owned, ...own.required])],
    preferred: [...new Set([...profiles.preferred, ...preferred, ...own.preferred])],
    attested: [...new Set([...attested, ...usersWord])],
    definitions: [...Object.entries(profiles.definitions), ...own.definitions],
  };
}

/** The gate refuses it before the rules are asked. They agree, for whoever tries them without the gate. */
function forbidServer(server: ServerConfig, barred: string): ServerConfig {
  const always = conditionBlockSchema.parse({ and: [{ accept: true }] });
  const policy = compilePolicy({
    rules: [{ name: 'managed/servers', path: ['servers'], decision: 'deny', block: always }],
  });
  return {
    ...server,
    forbiddenReason: barred,
    policy: withManagedPolicy(server.policy, { policy, server: server.name }),
  };
}

function notAllowlistedReason({ file, settings: { organization, contact } }: ManagedLayer): string {
  return (
    `is not among those that ${organization ?? 'your administrator'} permits in ${file}. ` +
    `"mcp-firewall managed" lists them.${contact ? ` Contact: ${contact}` : ''}`
  );
}

function mapServers(
  { servers }: Config,
  change: (server: ServerConfig) => ServerConfig,
): Config['servers'] {
  return new Map(Array.from(servers, ([name, server]) => [name, change(server)]));
}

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
