/** Lints a file's rules against the servers' real tools and the directory's real content. */
import type { ConfigFileProblem } from '../../config/error.js';
import type { RateLimit } from '../../config/guards-schema.js';
import { parseConfig } from '../../config/load.js';
import { matchesAllowlistEntry } from '../../config/managed/allowlist.js';
import { applyManagedConfig } from '../../config/managed/apply.js';
import { parseManagedLayer, type ManagedLayer } from '../../config/managed/layer.js';
import { managedIdentity, type ManagedConfig } from '../../config/managed/load.js';
import type { Config, ServerConfig } from '../../config/schema.js';
import type { Policy } from '../../policy/compile.js';
import type { ToolsByServer, ToolSignature } from '../../policy/criteria/criterion.js';
import type { Directory } from '../../policy/directory/graph.js';
import { policyNamesTools } from '../../policy/lint.js';
import { directoryWarnings } from '../directory/warnings.js';

const NOT_CHECKED =
  'Tool names were not checked for servers that are not reachable, or not in the current config';
const CHECKED_AGAINST_PINS =
  'Tool names were checked against the pinned tools of servers that are not reachable';

export interface KnownServerTools {
  readonly tools: readonly ToolSignature[];
  /** Set if the server did not answer, and these are its pinned tools. */
  readonly isPinned?: boolean;
}

/** Provides what the file itself does not hold. */
export interface RuleCheckSources {
  /** Returns the tools by server name, omitting unknown servers. If absent, tools are not checked. */
  readonly listTools?: (servers: ServerConfig[]) => Promise<ReadonlyMap<string, KnownServerTools>>;
  readonly readDirectory: (config: Pick<Config, 'directory'>) => Promise<Directory | undefined>;
}

interface Report {
  readonly warnings: readonly ConfigFileProblem[];
  /** Sentences that name the servers whose tools could not be listed. */
  readonly notes: readonly string[];
}

/** Throws a `ConfigError` if the text is not a valid config. */
export async function findRuleWarnings(
  file: string,
  text: string,
  managed: ManagedConfig,
  { listTools, readDirectory }: RuleCheckSources,
): Promise<Report & { readonly config: Config }> {
  const identity = managedIdentity(managed);
  const loaded = parseConfig(file, text, { identity });
  const { config } = loaded;
  const scopes = [...config.servers.values()].map((server) => {
    return { name: server.name, policy: server.policy, limits: server.guards.rateLimits, server };
  });
  const { catalogs, notes } = await findTools(scopes, listTools);
  const { warnings } = catalogs ? parseConfig(file, text, { identity, catalogs }) : loaded;
  const directory = await readDirectory(applyManagedConfig(config, managed));
  const ofDirectory = directoryWarnings(loaded.rules(), directory).map((message) => ({ message }));
  return { config, warnings: [...warnings, ...ofDirectory], notes };
}

/** The tools are those of the user's `servers` that the managed file applies to. */
export async function checkManagedRules(
  layer: ManagedLayer,
  servers: readonly ServerConfig[],
  { listTools, readDirectory }: RuleCheckSources,
): Promise<Report> {
  const { file, text, settings, allowlist } = layer;
  const limits = settings.guards.rate_limits;
  const scopes =
    allowlist?.map(({ name, entry, policy }) => ({
      name,
      policy,
      limits: [...limits, ...entry.guards.rate_limits],
      server: servers.find((server) => matchesAllowlistEntry(server, entry)),
    })) ?? servers.map((server) => ({ name: server.name, policy: layer.policy, limits, server }));
  const { catalogs, notes } = await findTools(scopes, listTools);
  const { warnings } = catalogs ? parseManagedLayer(file, text, catalogs) : layer;
  const directory = await readDirectory(settings);
  // A draft is often checked on a machine that does not have the exports.
  const graph = directory && 'problem' in directory ? undefined : directory;
  const ofDirectory = directoryWarnings(layer.rules, graph).map((message) => ({ message }));
  return { warnings: [...warnings, ...ofDirectory], notes };
}

/** Only a server that is already configured may be started: checking a text must not run code. */
export function isServerInForce(server: ServerConfig, inForce: Config['servers']): boolean {
  const targetOf = (each: ServerConfig | undefined): string =>
    JSON.stringify(each?.kind === 'stdio' ? [each.command, each.args] : (each?.url ?? null));
  return targetOf(server) === targetOf(inForce.get(server.name));
}

/** The rules and limits under one server name, with the user's server of that name if there is one. */
interface Scope {
  readonly name: string;
  readonly policy: Policy;
  readonly limits: readonly RateLimit[];
  readonly server?: ServerConfig;
}

function dependsOnTools({ name, policy, limits }: Scope): boolean {
  return (
    policyNamesTools(policy) ||
    limits.some(({ tool, server = name }) => tool !== undefined && server === name)
  );
}

async function findTools(
  scopes: readonly Scope[],
  listTools: RuleCheckSources['listTools'],
): Promise<{ catalogs?: ToolsByServer; notes: string[] }> {
  const wanted = scopes.filter(dependsOnTools);
  if (!listTools || wanted.length === 0) {
    return { notes: [] };
  }
  const known = await listTools([...new Set(wanted.flatMap(({ server }) => server ?? []))]);
  const results = wanted.map(({ name, server }) => ({
    name,
    ...(server && known.get(server.name)),
  }));
  const note = (start: string, servers: readonly { name: string }[]): string[] =>
    servers.length > 0 ? [`${start}: ${servers.map(({ name }) => name).join(', ')}.`] : [];
  const unknown = results.filter(({ tools }) => !tools);
  const pinned = results.filter(({ isPinned }) => isPinned);
  return {
    catalogs: new Map(results.flatMap(({ name, tools }) => (tools ? [[name, tools]] : []))),
    notes: [...note(NOT_CHECKED, unknown), ...note(CHECKED_AGAINST_PINS, pinned)],
  };
}
