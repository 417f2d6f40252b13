/** Finds the servers in agents' files. It changes nothing. */
import { existsSync, realpathSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import { ConfigError } from '../config/error.js';
import { loadConfig } from '../config/load.js';
import type { Home } from '../home/home.js';
import { readAddress } from '../home/address.js';
import { isLoopback } from '../network/addresses.js';
import { isMapping } from '../policy/syntax/shapes.js';
import { AgentFile } from './agent-file.js';
import type { Agent, Place } from './agents/agent.js';
import { AGENTS } from './agents/table.js';
import { fieldsAt, valueAt, type Fields, type Path } from './formats/format.js';
import { shimIn } from './shim-command.js';
import type { Surroundings } from './surroundings.js';

/** `stranded`: it leads to the firewall by a command that is gone. */
export type Route = 'direct' | 'firewall' | 'stranded';

export interface Entry {
  readonly agent: Agent;
  readonly place: Place;
  readonly file: AgentFile;
  readonly name: string;
  readonly path: Path;
  /** As they are written, secrets and all. */
  readonly fields: Fields;
  readonly route: Route;
}

export interface Discovery {
  /** Those that are switched off are left out. */
  readonly entries: Entry[];
  /** For each file that cannot be read: its name, the line, and the cause. */
  readonly problems: string[];
}

/** An entry, with nothing in it that could be a secret. */
export interface Sighting {
  readonly agent: string;
  readonly agentTitle: string;
  readonly name: string;
  readonly file: string;
  readonly project?: string;
}

/** The servers that agents reach directly, and those whose firewall command no longer exists. */
export function surveyAgents(
  home: Home,
  surroundings: Surroundings,
): Record<Route, Sighting[]> & { problems: string[] } {
  const { entries, problems } = discover(home, surroundings, AGENTS);
  const by = (route: Route): Sighting[] =>
    entries.filter((entry) => entry.route === route).map(sightingOf);
  return { direct: by('direct'), firewall: by('firewall'), stranded: by('stranded'), problems };
}

export function sightingOf({ agent, name, place }: Entry): Sighting {
  const { file, project } = place;
  return { agent: agent.name, agentTitle: agent.title, name, file, project };
}

export function discover(
  home: Home,
  surroundings: Surroundings,
  agents: readonly Agent[],
): Discovery {
  const port = portOf(home);
  const files = new Map<string, AgentFile>();
  const lists = new Set<string>();
  const entries: Entry[] = [];
  const problems = new Set<string>();

  for (const agent of agents) {
    for (const place of agent.places(surroundings).filter(({ file }) => existsSync(file))) {
      // In the home folder, or through a link, two places are one.
      const list = JSON.stringify([realpathSync(place.file), place.path]);
      try {
        const file = files.get(place.file) ?? AgentFile.read(place.file);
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

function entriesAt(agent: Agent, place: Place, file: AgentFile, port?: number): Entry[] {
  const list = valueAt(file.values, place.path) ?? {};
  if (!isMapping(list)) {
    const message = `"${place.path.join('.')}" must map names to servers.`;
    throw new ConfigError(file.path, [{ message }]);
  }
  return Object.keys(list)
    .map((name) => ({ name, path: [...place.path, name], fields: fieldsAt(list, [name]) }))
    .filter(({ name }) => !place.unused?.includes(name))
    .filter(({ fields }) => fields.enabled !== false && fields.disabled !== true)
    .map((entry) => ({ ...entry, agent, place, file, route: routeOf(entry.fields, port) }));
}

function routeOf(fields: Fields, port: number | undefined): Route {
  const shim = shimIn(fields);
  if (shim) {
    const isGone = shim.start.some((word) => isAbsolute(word) && !existsSync(word));
    return isGone ? 'stranded' : 'firewall';
  }
  const address = fields.httpUrl ?? fields.url;
  const url = typeof address === 'string' ? URL.parse(address) : undefined;
  return url && isLoopback(url) && url.port === String(port) ? 'firewall' : 'direct';
}

function portOf(home: Home): number | undefined {
  try {
    return readAddress(home)?.port ?? loadConfig(home.configFile).config.port;
  } catch {
    return undefined;
  }
}
