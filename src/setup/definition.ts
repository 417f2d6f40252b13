/** Turns an agent's entry into a server of the firewall's config, with its secrets taken out. */
import { existsSync } from 'node:fs';
import { basename, isAbsolute, resolve } from 'node:path';
import { stringify } from 'yaml';
import { ConfigError } from '../config/error.js';
import { loadConfig, parseConfig } from '../config/load.js';
import { applyManagedConfig } from '../config/managed/apply.js';
import type { ManagedConfig } from '../config/managed/load.js';
import type { Config } from '../config/schema.js';
import { readYamlValues, YamlSource } from '../config/source.js';
import { hasConfig, type HomePaths } from '../platform/home/home.js';
import { objectAt, type JsonObject } from '../platform/json/values.js';
import { AgentServerEntryReader, type ServerLaunchSettings } from './agents/agent.js';
import type { AgentServerEntry } from './discover.js';
import type { SetupEnvironment } from './environment.js';
import {
  findSecretRanges,
  isSecretSetting,
  precedingOptionName,
  replaceTextRanges,
} from './find-secrets.js';
import { pickKeys } from './formats/format.js';
import { fingerprintSecrets, type SetupJournal } from './journal.js';
import { isSameData } from './settings-file.js';
import { SkippedEntryError } from './skipped-entry-error.js';
import { AgentVariableExpander } from './variables.js';

/** The firewall sends these itself. */
const OWN_HEADER = /^(accept|content-type)$/i;

const CONNECTION_KEYS = ['command', 'args', 'env', 'cwd', 'url', 'headers', 'oauth'];

interface Definition {
  /** What goes below the server's name in the config. */
  readonly fields: JsonObject;
  /** The values of the secrets that `fields` refers to, by name. */
  readonly secrets: ReadonlyMap<string, string>;
}

interface ConvertedEntry {
  /** The names of secrets start with the server's. */
  readonly definitionFor: (server: string) => Definition;
  /** The variables whose current values were filled in. */
  readonly variables: string[];
}

/** Throws `SkippedEntryError`. */
export function agentEntryToServerConfig(
  { agent, fields, location }: AgentServerEntry,
  environment: SetupEnvironment,
): ConvertedEntry {
  const variables = new AgentVariableExpander(environment, location.project);
  const launch = agent.read(new AgentServerEntryReader(fields), variables);
  const known = [...variables.used]
    .filter(([name, value]) => isSecretSetting(name, value))
    .map(([, value]) => value);
  const definitionFor = (server: string): Definition =>
    define(server, launch, known, location.project);
  validate(definitionFor('server').fields);
  return { definitionFor, variables: [...variables.used.keys()] };
}

export interface AdoptedServer extends Definition {
  readonly name: string;
  /** What the agent calls it. */
  readonly origin: string;
}

/** Gives each adopted server its name in the firewall. */
export class ServerNameAllocator {
  readonly added: AdoptedServer[] = [];
  private readonly configText: string;
  private readonly existing: JsonObject;

  constructor(
    home: HomePaths,
    private readonly journal: SetupJournal,
  ) {
    this.configText = hasConfig(home) ? loadConfig(home.configFile).text : '';
    const values = readYamlValues(new YamlSource(home.configFile, this.configText));
    this.existing = objectAt(values, 'servers');
  }

  /**
   * The name of a server that equals the entry. The entry's name must match too, since two entries
   * that differ in nothing else may be two accounts of one service.
   */
  find({ name: origin }: AgentServerEntry, { definitionFor }: ConvertedEntry): string | undefined {
    const added = this.added.find(({ name, fields, secrets, ...server }) => {
      const wanted = definitionFor(name);
      const isAlike = isSameData([fields, ...secrets], [wanted.fields, ...wanted.secrets]);
      return server.origin === origin && isAlike;
    });
    const names = Object.keys(this.existing);
    return added?.name ?? names.find((name) => this.matches(name, origin, definitionFor(name)));
  }

  /** The entry's own name if that is free, or else with its project's or its agent's after it. */
  freeName({ name, agent, location }: AgentServerEntry): string {
    const stem = sanitizeName(name).slice(0, 64) || 'server';
    const suffix = sanitizeName(location.project ? basename(location.project) : '') || agent.name;
    const longer = `${stem.slice(0, 40)}-${suffix.slice(0, 18)}`;
    let free = this.isTaken(stem) ? longer : stem;
    for (let number = 2; this.isTaken(free); number += 1) {
      free = `${longer}-${number}`;
    }
    return free;
  }

  private matches(name: string, origin: string, { fields, secrets }: Definition): boolean {
    const known = this.journal.servers[name];
    const written = withoutEmptyFields(pickKeys(objectAt(this.existing, name), CONNECTION_KEYS));
    return (
      (known?.origin ?? name) === origin &&
      isSameData(written, fields) &&
      fingerprintSecrets(secrets.values(), known?.fingerprint) === (known?.fingerprint ?? '')
    );
  }

  /** A renamed server may still use its old secrets. Windows ignores case in their names. */
  private isTaken(name: string): boolean {
    const lower = name.toLowerCase();
    const names = [...Object.keys(this.existing), ...this.added.map((server) => server.name)];
    return (
      names.some((other) => other.toLowerCase() === lower) ||
      this.configText.toLowerCase().includes(`\${secret:${lower}.`)
    );
  }
}

function sanitizeName(name: string): string {
  return name.replace(/[^\w.-]+/g, '-').replace(/^[_.-]+|-+$/g, '');
}

function define(
  server: string,
  launch: ServerLaunchSettings,
  known: string[],
  project?: string,
): Definition {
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
  const extract = (name: string, text: string, label = name): string => {
    const ranges = findSecretRanges(name, text, known);
    // A "$" before a reference would turn it into the escape "$${".
    return ranges.some(([start]) => text[start - 1] === '$')
      ? store(label, text)
      : replaceTextRanges(text, ranges, (secret) => store(label, secret), escape);
  };
  const extractAll = (pairs: [string, string][]): JsonObject =>
    Object.fromEntries(pairs.toSorted().map(([name, text]) => [name, extract(name, text)]));

  if ('url' in launch) {
    const { client_secret, client_id, ...oauth } = launch.oauth ?? {};
    const fields = {
      url: extract('url', launch.url),
      headers: extractAll(
        Object.entries(launch.headers).filter(([name]) => !OWN_HEADER.test(name)),
      ),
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
    command: extract('command', command),
    args: args.map((word, index) => extract(precedingOptionName(args, index), word, 'argument')),
    env: extractAll(Object.entries(env)),
    cwd: folderOf([command, ...args], cwd, project),
  };
  return { fields: withoutEmptyFields(fields), secrets };
}

/** Without a folder, the server runs where the agent starts the shim, as it did before. */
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

export function withoutEmptyFields(fields: JsonObject): JsonObject {
  const isEmpty = (value: unknown): boolean =>
    typeof value === 'object' ? Object.keys(value ?? {}).length === 0 : value === undefined;
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => !isEmpty(value)));
}

/** Why a managed config rules the server out, if it does. */
export function whyManagedForbidsServer(
  { fields }: Definition,
  managed: ManagedConfig,
): string | undefined {
  const barred = applyManagedConfig(configWith(fields), managed).servers.get(
    'server',
  )?.forbiddenReason;
  return barred && `It ${barred}`;
}

function configWith(server: JsonObject): Config {
  return parseConfig('config.yaml', stringify({ version: 1, servers: { server } })).config;
}

function validate(server: JsonObject): void {
  try {
    configWith(server);
  } catch (error) {
    if (error instanceof ConfigError) {
      const causes = error.problems.map(({ message }) => message).join(' ');
      throw new SkippedEntryError(
        `The entry is not valid in the config of the firewall. ${causes}`,
      );
    }
    throw error;
  }
}
