/** Finds the servers in agents' files. It changes nothing. */
import { existsSync, realpathSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import { ConfigError } from '../config/error.js';
import { loadConfig } from '../config/load.js';
import { readDaemonAddress } from '../platform/home/address.js';
import type { HomePaths } from '../platform/home/home.js';
import { isObject, objectAt, valueAt, type JsonObject } from '../platform/json/values.js';
import { isLoopbackUrl } from '../platform/network/addresses.js';
import type { AgentAdapter, AgentServerListLocation } from './agents/agent.js';
import { AGENT_ADAPTERS } from './agents/table.js';
import type { SetupEnvironment } from './environment.js';
import type { KeyPath } from './formats/format.js';
import { AgentSettingsFile } from './settings-file.js';
import { parseShimCommand } from './shim-command.js';

/** How an entry reaches its server. `stranded` is through a firewall command that no longer exists. */
type Route = 'direct' | 'firewall' | 'stranded';

export interface AgentServerEntry {
  readonly agent: AgentAdapter;
  readonly location: AgentServerListLocation;
  readonly file: AgentSettingsFile;
  readonly name: string;
  readonly path: KeyPath;
  /** As they are written, including secrets. */
  readonly fields: JsonObject;
  readonly route: Route;
}

/** An entry, with nothing in it that could be a secret. */
export interface DiscoveredServer {
  readonly agent: string;
  readonly agentTitle: string;
  readonly name: string;
  readonly file: string;
  readonly project?: string;
}

/** The servers that agents reach directly, and those whose firewall command no longer exists. */
export function groupAgentServersByRoute(
  home: HomePaths,
  environment: SetupEnvironment,
): Record<Route, DiscoveredServer[]> & { problems: string[] } {
  const { entries, problems } = discoverAgentEntries(home, environment, AGENT_ADAPTERS);
  const by = (route: Route): DiscoveredServer[] =>
    entries.filter((entry) => entry.route === route).map(toDiscoveredServer);
  return { direct: by('direct'), firewall: by('firewall'), stranded: by('stranded'), problems };
}

export function toDiscoveredServer({ agent, name, location }: AgentServerEntry): DiscoveredServer {
  const { file, project } = location;
  return { agent: agent.name, agentTitle: agent.title, name, file, project };
}

/** Leaves out disabled entries. `problems` has the name, line and cause for each unreadable file. */
export function discoverAgentEntries(
  home: HomePaths,
  environment: SetupEnvironment,
  agents: readonly AgentAdapter[],
): { entries: AgentServerEntry[]; problems: string[] } {
  const port = portOf(home);
  const files = new Map<string, AgentSettingsFile>();
  const lists = new Set<string>();
  const entries: AgentServerEntry[] = [];
  const problems = new Set<string>();

  for (const agent of agents) {
    for (const location of agent.locations(environment).filter(({ file }) => existsSync(file))) {
      // In the home folder, or through a link, two locations can be the same.
      const list = JSON.stringify([realpathSync(location.file), location.path]);
      try {
        const file = files.get(location.file) ?? AgentSettingsFile.read(location.file);
        files.set(location.file, file);
        entries.push(...(lists.has(list) ? [] : entriesAt(agent, location, file, port)));
        lists.add(list);
      } catch (error) {
        if (!(error instanceof ConfigError)) {
          throw error;
        }
        problems.add(error.message);
      }
    }
  }
  return { entries, problems: [...problems] };
}

function entriesAt(
  agent: AgentAdapter,
  location: AgentServerListLocation,
  file: AgentSettingsFile,
  port?: number,
): AgentServerEntry[] {
  const list = valueAt(file.values, location.path) ?? {};
  if (!isObject(list)) {
    const message = `"${location.path.join('.')}" must map names to servers.`;
    throw new ConfigError(file.path, [{ message }]);
  }
  return Object.keys(list)
    .map((name) => ({ name, path: [...location.path, name], fields: objectAt(list, name) }))
    .filter(({ name }) => !location.unused?.includes(name))
    .filter(({ fields }) => fields.enabled !== false && fields.disabled !== true)
    .map((entry) => ({ ...entry, agent, location, file, route: routeOf(entry.fields, port) }));
}

function routeOf(fields: JsonObject, port: number | undefined): Route {
  const shim = parseShimCommand(fields);
  if (shim) {
    const isGone = shim.start.some((word) => isAbsolute(word) && !existsSync(word));
    return isGone ? 'stranded' : 'firewall';
  }
  const address = fields.httpUrl ?? fields.url;
  const url = typeof address === 'string' ? URL.parse(address) : undefined;
  return url && isLoopbackUrl(url) && url.port === String(port) ? 'firewall' : 'direct';
}

function portOf(home: HomePaths): number | undefined {
  try {
    return readDaemonAddress(home)?.port ?? loadConfig(home.configFile).config.port;
  } catch {
    return undefined;
  }
}
