/** Applies the managed files to the user's config. They can only make it stricter. */
import { compilePolicy } from '../../policy/compile.js';
import { conditionBlockSchema } from '../../policy/condition.js';
import { withManagedPolicy } from '../../policy/managed.js';
import {
  DEFAULT_FLOW_WINDOW,
  type GuardSettings,
  type ParsedGuardConfig,
} from '../guards-schema.js';
import type { Config, ServerConfig } from '../schema.js';
import { durationSchema } from '../value-schemas.js';
import { explainAllowlistMismatch, matchesAllowlistEntry } from './allowlist.js';
import type { AllowlistEntry, ManagedLayer } from './layer.js';
import type { ManagedConfig } from './load.js';
import type { ParsedManagedFile } from './schema.js';

/** Never throws, so that no conflict with the user's config can keep a managed file from applying. */
export function applyManagedConfig(own: Config, { layers, problem }: ManagedConfig): Config {
  // Layers apply weakest first, so a stronger one treats a weaker one as the user's config.
  const config = layers.reduceRight(applyLayer, own);
  if (problem === undefined) {
    return config;
  }
  const [firstLine = ''] = problem.split('\n');
  const reason = `cannot be used, as the managed config is unusable. Tell your administrator: ${firstLine}`;
  return {
    ...config,
    approvals: { ...config.approvals, terminal: false },
    servers: mapServers(config, (server) => forbidServer(server, reason)),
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
    return forbidServer(server, notAllowlistedReason(server, layer));
  }
  const { guards } = layer.settings;
  const name = listed?.name ?? server.name;
  const policy = listed?.policy ?? layer.policy;
  const watchesFlows = (listed?.entry.guards.flows ?? guards.flows ?? 'off') !== 'off';
  // An empty managed entry keeps the default labels, which the user then cannot remove.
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

/** The user may not attest a profile that a managed file requires or that its rules read. */
function applyLayerToProfiles(
  own: ServerConfig['profiles'],
  { settings: { profiles }, policy }: ManagedLayer,
  listed: AllowlistEntry | undefined,
): ServerConfig['profiles'] {
  const { required = [], preferred = [], attested = [] } = listed?.entry.profiles ?? {};
  const owned = [...profiles.required, ...required];
  const rulesReadProfiles = (listed?.policy ?? policy).needs.has('profiles');
  const attestedByUser = own.attested.filter((url) => !rulesReadProfiles && !owned.includes(url));
  return {
    required: [...new Set([...owned, ...own.required])],
    preferred: [...new Set([...profiles.preferred, ...preferred, ...own.preferred])],
    attested: [...new Set([...attested, ...attestedByUser])],
    definitions: [...Object.entries(profiles.definitions), ...own.definitions],
  };
}

/** The proxy refuses a forbidden server itself. The rule makes policy testing agree with it. */
function forbidServer(server: ServerConfig, reason: string): ServerConfig {
  const always = conditionBlockSchema.parse({ and: [{ accept: true }] });
  const policy = compilePolicy({
    rules: [{ name: 'managed/servers', path: ['servers'], decision: 'deny', block: always }],
  });
  const denying = withManagedPolicy(server.policy, { policy, server: server.name });
  return { ...server, forbiddenReason: reason, policy: denying };
}

function notAllowlistedReason(
  server: ServerConfig,
  { file, settings, allowlist = [] }: ManagedLayer,
): string {
  const { organization, contact } = settings;
  return (
    `is not among those that ${organization ?? 'your administrator'} permits in ${file}. ` +
    `${explainAllowlistMismatch(server, allowlist)} ` +
    `Change the server to match an entry that "mcp-firewall managed" shows, or ask for it to be permitted.${contact ? ` Contact: ${contact}` : ''}`
  );
}

function mapServers(config: Config, change: (it: ServerConfig) => ServerConfig): Config['servers'] {
  return new Map(Array.from(config.servers, ([name, server]) => [name, change(server)]));
}

const STRENGTH = { off: 0, log: 1, ask: 2, redact: 2, deny: 3 };

/** Raises each of the user's modes to the managed minimum. `server` is the server's managed name. */
function applyMinimumGuards(
  own: GuardSettings,
  global: ParsedGuardConfig,
  entry: ParsedGuardConfig | undefined,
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

/** In milliseconds. Without a minimum, the user could disable the flow guard with a short one. */
function minimumFlowMemory({ guards, servers = {} }: ParsedManagedFile): number {
  const everywhere = [guards, ...Object.values(servers).map((entry) => entry.guards)];
  const watchesFlows = everywhere.some(({ flows = 'off' }) => flows !== 'off');
  return guards.flow_memory ?? (watchesFlows ? durationSchema.parse(DEFAULT_FLOW_WINDOW) : 0);
}

function stronger<Mode extends keyof typeof STRENGTH>(own: Mode, minimum: Mode | undefined): Mode {
  return minimum && STRENGTH[minimum] > STRENGTH[own] ? minimum : own;
}
