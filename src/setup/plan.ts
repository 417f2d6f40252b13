/** Works out what setup would change. It writes nothing, and holds secrets: show its `report`. */
import { ConfigError } from '../config/error.js';
import { readManaged, type Managed } from '../config/managed/managed.js';
import { managedPlaces } from '../config/managed/places.js';
import type { Home } from '../home/home.js';
import { claudeCode } from './agents/claude-code.js';
import { AGENTS, agentNamed } from './agents/table.js';
import { Catalog, type NewServer } from './catalog.js';
import { addClaudeRules } from './claude-rules.js';
import { findBar, readEntry, withoutEmpty } from './definition.js';
import { discover, sightingOf, type Entry, type Sighting } from './discover.js';
import { fieldsAt, pick, type Fields, type Path } from './formats/format.js';
import { readJournal } from './journal.js';
import { BY_HAND, LeftAlone } from './left-alone.js';
import { checkObstacles } from './obstacles.js';
import { runningInstallation, shimCommand, shimIn, type Installation } from './shim-command.js';
import { stableInstallation } from './stable-copy.js';
import type { Surroundings } from './surroundings.js';

export interface Request {
  readonly home: Home;
  readonly surroundings: Surroundings;
  /** All of them if absent. */
  readonly agent?: string;
  readonly withClaudeRules?: boolean;
  /** Why the keychain cannot hold secrets, if that is known. */
  readonly keychainProblem?: string;
}

/** In the object at `path`, the keys of `before` make way for those of `after`. */
export interface Change {
  readonly kind: 'server' | 'rules' | 'repair';
  readonly agent: string;
  readonly file: string;
  readonly path: Path;
  readonly before: Fields;
  readonly after: Fields;
}

export interface Adoption extends Sighting {
  readonly server: string;
  readonly secrets: string[];
  readonly variables: string[];
  readonly mayNeedLogin: boolean;
  /** Why it will be refused. It moves all the same: left alone, it would escape the managed config. */
  readonly bar?: string;
}

export interface Plan {
  readonly home: Home;
  readonly running: Installation;
  readonly stable: Installation;
  readonly servers: NewServer[];
  readonly changes: Change[];
  readonly adopted: Adoption[];
  readonly repaired: Sighting[];
  readonly done: Sighting[];
  readonly leftAlone: (Sighting & { reason: string; fix: string })[];
  readonly problems: string[];
  /** Whether Claude Code uses the firewall, and lacks the rules that keep it away from it. */
  offersClaudeRules: boolean;
}

export function makePlan(request: Request): Plan {
  const { home, surroundings, agent } = request;
  const agents = agent === undefined ? AGENTS : [agentNamed(agent)];
  const { entries, problems } = discover(home, surroundings, agents);
  const catalog = new Catalog(home, readJournal(home));
  const managed = readManaged(managedPlaces(surroundings.environment));
  const running = runningInstallation();
  const plan: Plan = {
    home,
    running,
    stable: stableInstallation(home, running),
    servers: catalog.added,
    changes: [],
    adopted: [],
    repaired: [],
    done: entries.filter(({ route }) => route === 'firewall').map(sightingOf),
    leftAlone: [],
    problems,
    offersClaudeRules: false,
  };
  for (const entry of entries.filter(({ route }) => route !== 'firewall')) {
    try {
      checkObstacles(entry, surroundings);
      if (entry.route === 'stranded') {
        repair(plan, entry);
      } else {
        adopt(plan, entry, catalog, request, managed);
      }
    } catch (error) {
      if (!(error instanceof LeftAlone)) {
        throw error;
      }
      plan.leftAlone.push({ ...sightingOf(entry), reason: error.message, fix: error.fix });
    }
  }
  planClaudeRules(plan, request);
  return plan;
}

/** The backup of an entry that has secrets goes to the keychain too. */
export function needsKeychain({ adopted }: Plan): boolean {
  return adopted.some(({ secrets }) => secrets.length > 0);
}

function adopt(
  plan: Plan,
  entry: Entry,
  catalog: Catalog,
  request: Request,
  managed: Managed,
): void {
  const reading = readEntry(entry, request.surroundings);
  const existing = catalog.find(entry, reading);
  const server = existing ?? catalog.freeName(entry);
  const definition = reading.as(server);
  if (definition.secrets.size > 0 && request.keychainProblem !== undefined) {
    throw new LeftAlone(
      `It has a secret, and there is no keychain to hold it. ${request.keychainProblem}`,
      'Run setup again once "mcp-firewall doctor" finds the keychain working.',
    );
  }
  const shim = shimCommand(plan.home, plan.stable, [server, '--agent', entry.agent.name]);
  const after = withoutEmpty({ type: 'type' in entry.fields ? 'stdio' : undefined, ...shim });
  plan.changes.push(change('server', entry, entry.agent.launchKeys, after));
  if (existing === undefined) {
    catalog.added.push({ name: server, origin: entry.name, ...definition });
  }
  const { url, headers, oauth } = definition.fields;
  const hasOwnKey = JSON.stringify([url, headers]).includes('${secret:');
  plan.adopted.push({
    ...sightingOf(entry),
    server,
    secrets: [...definition.secrets.keys()],
    variables: reading.variables,
    mayNeedLogin: oauth !== undefined || (url !== undefined && !hasOwnKey),
    bar: findBar(definition, managed),
  });
}

function repair(plan: Plan, entry: Entry): void {
  const shim = shimCommand(plan.home, plan.stable, shimIn(entry.fields)?.words ?? []);
  const after = withoutEmpty({ ...shim, env: { ...shim.env, ...fieldsAt(entry.fields.env) } });
  plan.changes.push(change('repair', entry, Object.keys(shim), after));
  plan.repaired.push(sightingOf(entry));
}

function change(
  kind: Change['kind'],
  { agent, file, path, fields }: Entry,
  keys: readonly string[],
  after: Fields,
): Change {
  const before = pick(fields, keys);
  try {
    file.withFields(path, before, after);
  } catch {
    throw new LeftAlone('Its layout is too unusual to change safely.', BY_HAND);
  }
  return { kind, agent: agent.name, file: file.path, path, before, after };
}

function planClaudeRules(plan: Plan, { home, surroundings, withClaudeRules }: Request): void {
  const isUsed = [...plan.adopted, ...plan.repaired, ...plan.done].some(
    ({ agent }) => agent === claudeCode.name,
  );
  try {
    const rules = isUsed || withClaudeRules ? addClaudeRules(home, surroundings) : undefined;
    plan.offersClaudeRules = rules !== undefined && !withClaudeRules;
    plan.changes.push(...(rules && withClaudeRules ? [rules] : []));
  } catch (error) {
    if (!(error instanceof ConfigError)) {
      throw error;
    }
    plan.problems.push(error.message);
  }
}
