/** Finds the servers in agents' files. It changes nothing. */
import { existsSync, realpathSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import { ConfigError } from '../config/error.js';
import { loadConfig } from '../config/load.js';
import { readDaemonAddress } from '../platform/home/address.js';
import type { HomePaths } from '../platform/home/home.js';
import { isLoopbackUrl } from '../platform/network/addresses.js';
import { isMapping } from '../policy/syntax/shapes.js';
import type { AgentAdapter, ServerListLocation } from './agents/agent.js';
import { AGENT_ADAPTERS } from './agents/table.js';
import type { SetupEnvironment } from './environment.js';
import {
  objectAtKeyPath,
  valueAtKeyPath,
  type SettingsObject,
  type SettingsKeyPath,
} from './formats/format.js';
import { AgentSettingsFile } from './settings-file.js';
import { parseShimCommand } from './shim-command.js';

/** `stranded`: it leads to the firewall by a command that is gone. */
export type EntryRouting = 'direct' | 'firewall' | 'stranded';

export interface AgentServerEntry {
  readonly agent: AgentAdapter;
  readonly location: ServerListLocation;
  readonly file: AgentSettingsFile;
  readonly name: string;
  readonly path: SettingsKeyPath;
  /** As they are written, secrets and all. */
  readonly fields: SettingsObject;
  readonly route: EntryRouting;
}

export interface DiscoveredEntries {
  /** Those that are switched off are left out. */
  readonly entries: AgentServerEntry[];
  /** For each file that cannot be read: its name, the line, and the cause. */
  readonly problems: string[];
}

/** An entry, with nothing in it that could be a secret. */
export interface FoundEntry {
  readonly agent: string;
  readonly agentTitle: string;
  readonly name: string;
  readonly file: string;
  readonly project?: string;
}

/** The servers that agents reach directly, and those whose firewall command no longer exists. */
export function findEntriesByRouting(
  home: HomePaths,
  surroundings: SetupEnvironment,
): Record<EntryRouting, FoundEntry[]> & { problems: string[] } {
  const { entries, problems } = discoverAgentEntries(home, surroundings, AGENT_ADAPTERS);
  const by = (route: EntryRouting): FoundEntry[] =>
    entries.filter((entry) => entry.route === route).map(toFoundEntry);
  return { direct: by('direct'), firewall: by('firewall'), stranded: by('stranded'), problems };
}

export function toFoundEntry({ agent, name, location: place }: AgentServerEntry): FoundEntry {
  const { file, project } = place;
  return { agent: agent.name, agentTitle: agent.title, name, file, project };
}

export function discoverAgentEntries(
  home: HomePaths,
  surroundings: SetupEnvironment,
  agents: readonly AgentAdapter[],
): DiscoveredEntries {
  const port = portOf(home);
  const files = new Map<string, AgentSettingsFile>();
  const lists = new Set<string>();
  const entries: AgentServerEntry[] = [];
  const problems = new Set<string>();

  for (const agent of agents) {
    for (const place of agent.locations(surroundings).filter(({ file }) => existsSync(file))) {
      // In the home folder, or through a link, two places are one.
      const list = JSON.stringify([realpathSync(place.file), place.path]);
      try {
        const file = files.get(place.file) ?? AgentSettingsFile.read(place.file);
        files.set(place.file, file);
        entries.push(...(lists.has(list) ? [] : entriesAt(agent, place, file, port)));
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
  place: ServerListLocation,
  file: AgentSettingsFile,
  port?: number,
): AgentServerEntry[] {
  const list = valueAtKeyPath(file.values, place.path) ?? {};
  if (!isMapping(list)) {
    const message = `"${place.path.join('.')}" must map names to servers.`;
    throw new ConfigError(file.path, [{ message }]);
  }
  return Object.keys(list)
    .map((name) => ({ name, path: [...place.path, name], fields: objectAtKeyPath(list, [name]) }))
    .filter(({ name }) => !place.unused?.includes(name))
    .filter(({ fields }) => fields.enabled !== false && fields.disabled !== true)
    .map((entry) => ({
      ...entry,
      agent,
      location: place,
      file,
      route: routeOf(entry.fields, port),
    }));
}

function routeOf(fields: SettingsObject, port: number | undefined): EntryRouting {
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
