/** Turns an agent's entry into a server of the firewall's config, with its secrets taken out. */
import { existsSync } from 'node:fs';
import { isAbsolute, resolve } from 'node:path';
import { stringify } from 'yaml';
import { ConfigError } from '../config/error.js';
import { parseConfig } from '../config/load.js';
import { applyManagedConfig } from '../config/managed/apply.js';
import type { ManagedConfig } from '../config/managed/load.js';
import type { Config } from '../config/schema.js';
import type { ServerLaunchSettings } from './agents/agent.js';
import type { AgentServerEntry } from './discover.js';
import type { SetupEnvironment } from './environment.js';
import {
  findSecretRanges,
  isSecretSetting,
  precedingOptionName,
  replaceTextRanges,
} from './find-secrets.js';
import type { SettingsObject } from './formats/format.js';
import { ADD_MANUALLY_ADVICE, SkippedEntryError } from './skipped-entry-error.js';
import { AgentVariableResolver } from './variables.js';

/** The firewall sends these itself. */
const OWN_HEADER = /^(accept|content-type)$/i;

export const SERVER_CONNECTION_KEYS = ['command', 'args', 'env', 'cwd', 'url', 'headers', 'oauth'];

export interface ServerDefinition {
  /** What goes below the server's name in the config. */
  readonly fields: SettingsObject;
  /** By the names that `fields` has for them. */
  readonly secrets: ReadonlyMap<string, string>;
}

export interface ConvertedEntry {
  /** The names of secrets start with the server's. */
  definitionFor(server: string): ServerDefinition;
  /** The variables whose present values it holds. */
  readonly variables: string[];
}

/** Throws `SkippedEntryError`. */
export function convertAgentEntry(
  { agent, fields, location: place }: AgentServerEntry,
  surroundings: SetupEnvironment,
): ConvertedEntry {
  const variables = new AgentVariableResolver(surroundings, place.project);
  const launch = agent.read(fields, variables);
  const known = [...variables.used]
    .filter(([name, value]) => isSecretSetting(name, value))
    .map(([, value]) => value);
  const as = (server: string): ServerDefinition => define(server, launch, known, place.project);
  validate(as('server').fields);
  return { definitionFor: as, variables: [...variables.used.keys()] };
}

function define(
  server: string,
  launch: ServerLaunchSettings,
  known: string[],
  project?: string,
): ServerDefinition {
  const secrets = new Map<string, string>();
  const store = (label: string, value: string): string => {
    const stem = `${server}.${label.replace(/[^\w-]/g, '_').slice(0, 56)}`;
    let name = stem;
    for (let number = 2; (secrets.get(name) ?? value) !== value; number += 1) {
      name = `${stem}-${number}`;
    }
    secrets.set(name, value);
    return `\${secret:${name}}`;
  };
  const hide = (name: string, text: string, label = name): string => {
    const ranges = findSecretRanges(name, text, known);
    // A "$" before a reference would turn it into the escape "$${".
    return ranges.some(([start]) => text[start - 1] === '$')
      ? store(label, text)
      : replaceTextRanges(text, ranges, (secret) => store(label, secret), escape);
  };
  const hideAll = (pairs: [string, string][]): SettingsObject =>
    Object.fromEntries(pairs.toSorted().map(([name, text]) => [name, hide(name, text)]));

  if ('url' in launch) {
    const { client_secret, client_id, ...oauth } = launch.oauth ?? {};
    const fields = {
      url: hide('url', launch.url),
      headers: hideAll(Object.entries(launch.headers).filter(([name]) => !OWN_HEADER.test(name))),
      oauth: withoutEmptyFields({
        client_id: client_id && escape(client_id),
        client_secret: client_secret && store('client_secret', client_secret),
        ...oauth,
      }),
    };
    return { fields: withoutEmptyFields(fields), secrets };
  }
  const { command, args, env, cwd = '' } = launch;
  const fields = {
    command: hide('command', command),
    args: args.map((word, index) => hide(precedingOptionName(args, index), word, 'argument')),
    env: hideAll(Object.entries(env)),
    cwd: folderOf([command, ...args], cwd, project),
  };
  return { fields: withoutEmptyFields(fields), secrets };
}

/** With none, the server runs where the agent starts the shim, as it did before. */
function folderOf(words: string[], cwd: string, project: string | undefined): string | undefined {
  if (isAbsolute(cwd)) {
    return cwd;
  }
  const folder = project && resolve(project, cwd);
  // Claude Code files a server under the repository's root, yet starts it in the subfolder at hand.
  const isElsewhere = words.some(
    (word) => /^\.\.?[\\/]/.test(word) && !existsSync(resolve(folder ?? '', word)),
  );
  return isElsewhere ? undefined : folder;
}

function escape(text: string): string {
  return text.replaceAll('${', () => '$${');
}

export function withoutEmptyFields(fields: SettingsObject): SettingsObject {
  const isEmpty = (value: unknown): boolean =>
    typeof value === 'object' ? Object.keys(value ?? {}).length === 0 : value === undefined;
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => !isEmpty(value)));
}

/** Why a managed config rules the server out, if it does. */
export function managedRefusalOf(
  { fields }: ServerDefinition,
  managed: ManagedConfig,
): string | undefined {
  const barred = applyManagedConfig(configWith(fields), managed).servers.get(
    'server',
  )?.forbiddenReason;
  return barred && `It ${barred}`;
}

function configWith(server: SettingsObject): Config {
  return parseConfig('config.yaml', stringify({ version: 1, servers: { server } })).config;
}

function validate(server: SettingsObject): void {
  try {
    configWith(server);
  } catch (error) {
    if (error instanceof ConfigError) {
      const causes = error.problems.map(({ message }) => message).join(' ');
      throw new SkippedEntryError(
        `The firewall would not take it as it is. ${causes}`,
        ADD_MANUALLY_ADVICE,
      );
    }
    throw error;
  }
}
