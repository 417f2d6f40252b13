/** Works out what setup would change. It writes nothing, and holds secrets: show its `report`. */
import { ConfigError } from '../config/error.js';
import { loadManagedConfig, type ManagedConfig } from '../config/managed/load.js';
import { managedFileLocations } from '../config/managed/locations.js';
import type { HomePaths } from '../platform/home/home.js';
import { claudeCodeAdapter } from './agents/claude-code.js';
import { AGENT_ADAPTERS, requireAgentAdapter } from './agents/table.js';
import { planClaudeDenyRules } from './claude-rules.js';
import { managedRefusalOf, convertAgentEntry, withoutEmptyFields } from './definition.js';
import {
  discoverAgentEntries,
  toFoundEntry,
  type AgentServerEntry,
  type FoundEntry,
} from './discover.js';
import type { SetupEnvironment } from './environment.js';
import { objectAtKeyPath, pickKeys, type SettingsObject } from './formats/format.js';
import { readSetupJournal } from './journal.js';
import { assertEntryEditable } from './obstacles.js';
import { ServerNameAllocator, type AdoptedServer } from './server-names.js';
import type { SettingsChange } from './settings-file.js';
import {
  runningInstallation,
  buildShimCommand,
  parseShimCommand,
  type FirewallInstallation,
} from './shim-command.js';
import { ADD_MANUALLY_ADVICE, SkippedEntryError } from './skipped-entry-error.js';
import { stableInstallation } from './stable-copy.js';

export interface SetupRequest {
  readonly home: HomePaths;
  readonly surroundings: SetupEnvironment;
  /** All of them if absent. */
  readonly agent?: string;
  readonly withClaudeRules?: boolean;
  /** Why the keychain cannot hold secrets, if that is known. */
  readonly keychainProblem?: string;
}

export interface AdoptedEntry extends FoundEntry {
  readonly server: string;
  readonly secrets: string[];
  readonly variables: string[];
  readonly mayNeedLogin: boolean;
  /** Why it will be refused. It moves all the same: left alone, it would escape the managed config. */
  readonly bar?: string;
}

export interface SetupPlan {
  readonly home: HomePaths;
  readonly running: FirewallInstallation;
  readonly stable: FirewallInstallation;
  readonly servers: AdoptedServer[];
  readonly changes: SettingsChange[];
  readonly adopted: AdoptedEntry[];
  readonly repaired: FoundEntry[];
  readonly done: FoundEntry[];
  readonly leftAlone: (FoundEntry & { reason: string; fix: string })[];
  readonly problems: string[];
  /** Whether Claude Code uses the firewall, and lacks the rules that keep it away from it. */
  offersClaudeRules: boolean;
}

export function planSetup(request: SetupRequest): SetupPlan {
  const { home, surroundings, agent } = request;
  const agents = agent === undefined ? AGENT_ADAPTERS : [requireAgentAdapter(agent)];
  const { entries, problems } = discoverAgentEntries(home, surroundings, agents);
  const catalog = new ServerNameAllocator(home, readSetupJournal(home));
  const managed = loadManagedConfig(managedFileLocations(surroundings.environment));
  const running = runningInstallation();
  const plan: SetupPlan = {
    home,
    running,
    stable: stableInstallation(home, running),
    servers: catalog.added,
    changes: [],
    adopted: [],
    repaired: [],
    done: entries.filter(({ route }) => route === 'firewall').map(toFoundEntry),
    leftAlone: [],
    problems,
    offersClaudeRules: false,
  };
  for (const entry of entries.filter(({ route }) => route !== 'firewall')) {
    try {
      assertEntryEditable(entry, surroundings);
      if (entry.route === 'stranded') {
        repair(plan, entry);
      } else {
        adopt(plan, entry, catalog, request, managed);
      }
    } catch (error) {
      if (!(error instanceof SkippedEntryError)) {
        throw error;
      }
      plan.leftAlone.push({ ...toFoundEntry(entry), reason: error.message, fix: error.fix });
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
  catalog: ServerNameAllocator,
  request: SetupRequest,
  managed: ManagedConfig,
): void {
  const reading = convertAgentEntry(entry, request.surroundings);
  const existing = catalog.find(entry, reading);
  const server = existing ?? catalog.freeName(entry);
  const definition = reading.definitionFor(server);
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
    catalog.added.push({ name: server, origin: entry.name, ...definition });
  }
  const { url, headers, oauth } = definition.fields;
  const hasOwnKey = JSON.stringify([url, headers]).includes('${secret:');
  plan.adopted.push({
    ...toFoundEntry(entry),
    server,
    secrets: [...definition.secrets.keys()],
    variables: reading.variables,
    mayNeedLogin: oauth !== undefined || (url !== undefined && !hasOwnKey),
    bar: managedRefusalOf(definition, managed),
  });
}

function repair(plan: SetupPlan, entry: AgentServerEntry): void {
  const shim = buildShimCommand(
    plan.home,
    plan.stable,
    parseShimCommand(entry.fields)?.words ?? [],
  );
  const after = withoutEmptyFields({
    ...shim,
    env: { ...shim.env, ...objectAtKeyPath(entry.fields.env) },
  });
  plan.changes.push(change('repair', entry, Object.keys(shim), after));
  plan.repaired.push(toFoundEntry(entry));
}

function change(
  kind: SettingsChange['kind'],
  { agent, file, path, fields }: AgentServerEntry,
  keys: readonly string[],
  after: SettingsObject,
): SettingsChange {
  const before = pickKeys(fields, keys);
  try {
    file.withFields(path, before, after);
  } catch {
    throw new SkippedEntryError('Its layout is too unusual to change safely.', ADD_MANUALLY_ADVICE);
  }
  return { kind, agent: agent.name, file: file.path, path, before, after };
}

function planClaudeRules(
  plan: SetupPlan,
  { home, surroundings, withClaudeRules }: SetupRequest,
): void {
  const isUsed = [...plan.adopted, ...plan.repaired, ...plan.done].some(
    ({ agent }) => agent === claudeCodeAdapter.name,
  );
  try {
    const rules = isUsed || withClaudeRules ? planClaudeDenyRules(home, surroundings) : undefined;
    plan.offersClaudeRules = rules !== undefined && !withClaudeRules;
    plan.changes.push(...(rules && withClaudeRules ? [rules] : []));
  } catch (error) {
    if (!(error instanceof ConfigError)) {
      throw error;
    }
    plan.problems.push(error.message);
  }
}
