/** Works out what setup would change. It writes nothing, and holds secrets: show only `toSetupReport`. */
import { spawnSync } from 'node:child_process';
import { accessSync, constants, realpathSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { ConfigError } from '../config/error.js';
import {
  loadManagedConfig,
  managedFileLocations,
  type ManagedConfig,
} from '../config/managed/load.js';
import type { HomePaths } from '../platform/home/home.js';
import { objectAt, type JsonObject } from '../platform/json/values.js';
import { claudeCodeAdapter, planClaudeDenyRules } from './agents/claude-code.js';
import { AGENT_ADAPTERS, requireAgentAdapter } from './agents/table.js';
import {
  agentEntryToServerConfig,
  whyManagedForbidsServer,
  ServerNameAllocator,
  withoutEmptyFields,
  type AdoptedServer,
} from './definition.js';
import {
  discoverAgentEntries,
  toDiscoveredServer,
  type AgentServerEntry,
  type DiscoveredServer,
} from './discover.js';
import { findFileUpwards, type SetupEnvironment } from './environment.js';
import { pickKeys } from './formats/format.js';
import { readSetupJournal } from './journal.js';
import type { SettingsChange } from './settings-file.js';
import {
  buildShimCommand,
  parseShimCommand,
  runningInstallation,
  permanentInstallation,
  type FirewallInstallation,
} from './shim-command.js';
import { SkippedEntryError } from './skipped-entry-error.js';

export interface SetupRequest {
  readonly home: HomePaths;
  readonly environment: SetupEnvironment;
  /** All of them if absent. */
  readonly agent?: string;
  readonly withClaudeRules?: boolean;
  /** Why the keychain cannot hold secrets, if that is known. */
  readonly keychainProblem?: string;
}

export interface AdoptedEntry extends DiscoveredServer {
  readonly server: string;
  readonly secrets: string[];
  readonly variables: string[];
  readonly mayNeedLogin: boolean;
  /** Why the managed config refuses it. It is adopted anyway, or it would bypass that config. */
  readonly bar?: string;
}

export interface SetupPlan {
  readonly home: HomePaths;
  readonly running: FirewallInstallation;
  readonly stable: FirewallInstallation;
  readonly servers: AdoptedServer[];
  readonly changes: SettingsChange[];
  readonly adopted: AdoptedEntry[];
  readonly repaired: DiscoveredServer[];
  readonly done: DiscoveredServer[];
  readonly leftAlone: (DiscoveredServer & { reason: string; fix: string })[];
  readonly problems: string[];
  /** Whether Claude Code uses the firewall, and lacks the rules that keep it away from it. */
  offersClaudeRules: boolean;
}

export function planSetup(request: SetupRequest): SetupPlan {
  const { home, environment, agent } = request;
  const agents = agent === undefined ? AGENT_ADAPTERS : [requireAgentAdapter(agent)];
  const { entries, problems } = discoverAgentEntries(home, environment, agents);
  const names = new ServerNameAllocator(home, readSetupJournal(home));
  const managed = loadManagedConfig(managedFileLocations(environment.env));
  const running = runningInstallation();
  const plan: SetupPlan = {
    home,
    running,
    stable: permanentInstallation(home, running),
    servers: names.added,
    changes: [],
    adopted: [],
    repaired: [],
    done: entries.filter(({ route }) => route === 'firewall').map(toDiscoveredServer),
    leftAlone: [],
    problems,
    offersClaudeRules: false,
  };
  for (const entry of entries.filter(({ route }) => route !== 'firewall')) {
    try {
      checkEditable(entry, environment);
      if (entry.route === 'stranded') {
        repair(plan, entry);
      } else {
        adopt(plan, entry, names, request, managed);
      }
    } catch (error) {
      if (!(error instanceof SkippedEntryError)) {
        throw error;
      }
      plan.leftAlone.push({ ...toDiscoveredServer(entry), reason: error.message, fix: error.fix });
    }
  }
  planClaudeRules(plan, request);
  return plan;
}

/** The backup of an entry that has secrets goes to the keychain too. */
export function planNeedsKeychain({ adopted }: SetupPlan): boolean {
  return adopted.some(({ secrets }) => secrets.length > 0);
}

function adopt(
  plan: SetupPlan,
  entry: AgentServerEntry,
  names: ServerNameAllocator,
  request: SetupRequest,
  managed: ManagedConfig,
): void {
  const converted = agentEntryToServerConfig(entry, request.environment);
  const existing = names.find(entry, converted);
  const server = existing ?? names.freeName(entry);
  const definition = converted.definitionFor(server);
  if (definition.secrets.size > 0 && request.keychainProblem !== undefined) {
    throw new SkippedEntryError(
      `It has a secret, and there is no keychain to hold it. ${request.keychainProblem}`,
      'Run setup again once "mcp-firewall doctor" finds the keychain working.',
    );
  }
  const shim = buildShimCommand(plan.home, plan.stable, [server, '--agent', entry.agent.name]);
  const after = withoutEmptyFields({ type: 'type' in entry.fields ? 'stdio' : undefined, ...shim });
  plan.changes.push(change('server', entry, entry.agent.launchKeys, after));
  if (existing === undefined) {
    names.added.push({ name: server, origin: entry.name, ...definition });
  }
  const { url, headers, oauth } = definition.fields;
  const hasOwnKey = JSON.stringify([url, headers]).includes('${secret:');
  plan.adopted.push({
    ...toDiscoveredServer(entry),
    server,
    secrets: [...definition.secrets.keys()],
    variables: converted.variables,
    mayNeedLogin: oauth !== undefined || (url !== undefined && !hasOwnKey),
    bar: whyManagedForbidsServer(definition, managed),
  });
}

function repair(plan: SetupPlan, entry: AgentServerEntry): void {
  const words = parseShimCommand(entry.fields)?.words ?? [];
  const shim = buildShimCommand(plan.home, plan.stable, words);
  const env = { ...shim.env, ...objectAt(entry.fields.env) };
  const after = withoutEmptyFields({ ...shim, env });
  plan.changes.push(change('repair', entry, Object.keys(shim), after));
  plan.repaired.push(toDiscoveredServer(entry));
}

function change(
  kind: SettingsChange['kind'],
  { agent, file, path, fields }: AgentServerEntry,
  keys: readonly string[],
  after: JsonObject,
): SettingsChange {
  const before = pickKeys(fields, keys);
  try {
    file.withFields(path, before, after);
  } catch {
    throw new SkippedEntryError('Its layout is too unusual to change safely.');
  }
  return { kind, agent: agent.name, file: file.path, path, before, after };
}

function planClaudeRules(plan: SetupPlan, request: SetupRequest): void {
  const { home, environment, withClaudeRules } = request;
  const isUsed = [...plan.adopted, ...plan.repaired, ...plan.done].some(
    ({ agent }) => agent === claudeCodeAdapter.name,
  );
  try {
    const rules = isUsed || withClaudeRules ? planClaudeDenyRules(home, environment) : undefined;
    plan.offersClaudeRules = rules !== undefined && !withClaudeRules;
    plan.changes.push(...(rules && withClaudeRules ? [rules] : []));
  } catch (error) {
    if (!(error instanceof ConfigError)) {
      throw error;
    }
    plan.problems.push(error.message);
  }
}

/** Throws `SkippedEntryError` if the entry's file is not the user's to change. */
function checkEditable({ agent, location }: AgentServerEntry, environment: SetupEnvironment): void {
  const list = agent.managedAllowlistFile?.(environment);
  if (list !== undefined) {
    throw new SkippedEntryError(
      `${list} says which servers ${agent.title} may use, and a changed entry would not match it.`,
      'Ask whoever keeps that list to put the firewall on it. Then add the server with "mcp-firewall servers add", and have the agent run "mcp-firewall stdio NAME".',
    );
  }
  const file = realpathSync(location.file);
  if (location.isInProject && isTracked(file, environment)) {
    throw new SkippedEntryError(
      'The file is shared through git, and the new entry would work on this machine alone.',
      agent.sharedFileFix ??
        `Move the entry to your own settings of ${agent.title}, or take the file out of git, and run setup again.`,
    );
  }
  try {
    [file, dirname(file)].forEach((path) => accessSync(path, constants.W_OK));
  } catch {
    throw new SkippedEntryError('The file is read-only.', 'Make it writable, and run setup again.');
  }
}

/** Inside a repository, a file counts as tracked unless git itself says that it is not. */
function isTracked(file: string, { env }: SetupEnvironment): boolean {
  if (!findFileUpwards(dirname(file), '.git')) {
    return false;
  }
  // A repository's own settings can name a monitor, which is a program that git would run.
  const args = ['-C', dirname(file), '-c', 'core.fsmonitor=false', 'ls-files', '--error-unmatch'];
  const options = { env, stdio: 'ignore', windowsHide: true, timeout: 10_000 } as const;
  return spawnSync('git', [...args, '--', basename(file)], options).status !== 1;
}
