/** The warnings about a file's rules, for every command and page that checks them. */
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

export interface KnownServerTools {
  readonly tools: readonly ToolSignature[];
  /** Set if the server did not answer, and these are the tools that it once had. */
  readonly isPinned?: boolean;
}

/** What a file cannot show by itself. */
export interface RuleCheckSources {
  /** By server name, without the servers of which nothing is known. If absent, tools are not checked. */
  readonly listTools?: (servers: ServerConfig[]) => Promise<ReadonlyMap<string, KnownServerTools>>;
  readonly readDirectory: (config: Pick<Config, 'directory'>) => Promise<Directory | undefined>;
}

export interface RuleCheckReport {
  readonly warnings: readonly ConfigFileProblem[];
  /** Sentences that name the servers whose tools could not be listed. */
  readonly notes: readonly string[];
}

/** Throws a `ConfigError` if the text is not a valid config. */
export async function checkRules(
  file: string,
  text: string,
  managed: ManagedConfig,
  { listTools, readDirectory }: RuleCheckSources,
): Promise<RuleCheckReport & { readonly config: Config }> {
  const identity = managedIdentity(managed);
  const loaded = parseConfig(file, text, { identity });
  const { config } = loaded;
  const wanted = [...config.servers.values()].filter(({ name, policy, guards }) =>
    dependsOnTools(name, policy, guards.rateLimits),
  );
  const { catalogs, notes } = await findTools(
    new Map(wanted.map((server) => [server.name, server])),
    listTools,
  );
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
): Promise<RuleCheckReport> {
  const { file, text, settings, allowlist: listed } = layer;
  const limits = settings.guards.rate_limits;
  const candidates =
    listed?.map(({ name, entry, policy }) => ({
      name,
      policy,
      limits: [...limits, ...entry.guards.rate_limits],
      server: servers.find((server) => matchesAllowlistEntry(server, entry)),
    })) ?? servers.map((server) => ({ name: server.name, policy: layer.policy, limits, server }));
  const wanted = candidates.filter((each) => dependsOnTools(each.name, each.policy, each.limits));
  const { catalogs, notes } = await findTools(
    new Map(wanted.map(({ name, server }) => [name, server])),
    listTools,
  );
  const { warnings } = catalogs ? parseManagedLayer(file, text, catalogs) : layer;
  const directory = await readDirectory(settings);
  // A draft is often checked on a machine that does not have the exports.
  const graph = directory && 'problem' in directory ? undefined : directory;
  const ofDirectory = directoryWarnings(layer.rules, graph).map((message) => ({ message }));
  return { warnings: [...warnings, ...ofDirectory], notes };
}

/** Only a server that the config in force has may be asked: checking a text must not run what it names. */
export function isServerInForce(server: ServerConfig, inForce: Config['servers']): boolean {
  const targetOf = (each: ServerConfig | undefined): string =>
    JSON.stringify(each?.kind === 'stdio' ? [each.command, each.args] : (each?.url ?? null));
  return targetOf(server) === targetOf(inForce.get(server.name));
}

function dependsOnTools(name: string, policy: Policy, limits: readonly RateLimit[]): boolean {
  return (
    policyNamesTools(policy) ||
    limits.some(({ tool, server = name }) => tool !== undefined && server === name)
  );
}

/** `wanted` has the user's server, if there is one, for each name that the checked file uses. */
async function findTools(
  wanted: ReadonlyMap<string, ServerConfig | undefined>,
  listTools: RuleCheckSources['listTools'],
): Promise<{ catalogs?: ToolsByServer; notes: string[] }> {
  if (!listTools || wanted.size === 0) {
    return { notes: [] };
  }
  const known = await listTools([...new Set(wanted.values())].flatMap((server) => server ?? []));
  const results = [...wanted].map(([name, server]) => ({
    name,
    ...(server && known.get(server.name)),
  }));
  const note = (start: string, servers: readonly { name: string }[]): string[] =>
    servers.length > 0 ? [`${start}: ${servers.map(({ name }) => name).join(', ')}.`] : [];
  return {
    catalogs: new Map(results.flatMap(({ name, tools }) => (tools ? [[name, tools]] : []))),
    notes: [
      ...note(
        'Tool names were not checked for servers that are not reachable, or not in force',
        results.filter(({ tools }) => !tools),
      ),
      ...note(
        'Tool names were checked against the pinned tools of servers that are not reachable',
        results.filter(({ isPinned }) => isPinned),
      ),
    ],
  };
}
