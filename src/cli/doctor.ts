import { fileURLToPath } from 'node:url';
import type { Command } from 'commander';
import { describeOtlpExport } from '../audit/otlp/status.js';
import { describeRetention } from '../audit/retention/status.js';
import { ConfigError, formatConfigProblem, type ConfigFileProblem } from '../config/error.js';
import { loadConfig } from '../config/load.js';
import { loadManagedConfig, managedFileLocations } from '../config/managed/load.js';
import type { DaemonStatus } from '../control/api.js';
import { ControlClient } from '../control/client.js';
import { loadDirectory } from '../enforcement/directory/snapshot.js';
import { describeDirectoryStatus } from '../enforcement/directory/status.js';
import { describeDecisionService } from '../enforcement/external/status.js';
import { checkManagedRules } from '../enforcement/policy-testing/check-rules.js';
import { quoteName } from '../enforcement/refusal.js';
import { IncompatibleSqliteError, openSqlite } from '../platform/database/database.js';
import { messageOf } from '../platform/errors.js';
import { hasConfig, type HomePaths } from '../platform/home/home.js';
import { NoAnswerError } from '../platform/home/no-answer.js';
import { VERSION } from '../platform/home/version.js';
import { countWithNoun } from '../platform/plural.js';
import { groupAgentServersByRoute, type DiscoveredServer } from '../setup/discover.js';
import { currentSetupEnvironment } from '../setup/environment.js';
import { askDaemonStatus } from './daemon/lifecycle.js';
import { startDaemon } from './daemon/start.js';
import { describeIdentity } from './identity.js';
import { withMcpSession } from './mcp-client.js';
import { printJsonLine, printLine, printLines } from './output.js';
import { checkConfigFile, configuredServers } from './policy/rule-check.js';

type CheckName =
  | 'install'
  | 'config'
  | 'managed'
  | 'daemon'
  | 'port'
  | 'directory'
  | 'identity'
  | 'decisions'
  | 'audit'
  | 'shipping'
  | 'server'
  | 'profiles'
  | 'pins'
  | 'keychain'
  | 'agents';

/** One entry of the report. Every warning and failure has a fix. */
interface Finding {
  readonly check: CheckName;
  readonly server?: string;
  readonly status: 'ok' | 'skipped' | 'warning' | 'failure';
  readonly message: string;
  readonly fix?: string;
}

/** Makes the findings of one check. */
interface Reporter {
  ok(message: string): Finding;
  skipped(message: string): Finding;
  warning(message: string, fix: string): Finding;
  failure(message: string, fix: string): Finding;
}

const LABELS = { ok: 'ok', skipped: 'skip', warning: 'WARN', failure: 'FAIL' };
const MARGIN = 16;
const PACKAGE_FOLDER = fileURLToPath(new URL('../..', import.meta.url));
/** Enough to overlap the slow servers, without starting every server's process at once. */
const SERVERS_AT_ONCE = 4;

export function registerCommand(program: Command, home: HomePaths): void {
  program
    .command('doctor')
    .option('--json', 'print one JSON object per finding')
    .action(async ({ json }: { json?: boolean }) => {
      const findings = [];
      for await (const finding of runChecks(home)) {
        (json ? printJsonLine : printFinding)(finding);
        findings.push(finding);
      }
      const failed = findings.filter(({ status }) => status === 'failure');
      if (failed.length > 0) {
        const checks = new Set(failed.map(({ check }) => check));
        throw new Error(`Failed: ${[...checks].join(', ')}. See the fix under each failure.`);
      }
      if (!json) {
        const warnings = findings.filter(({ status }) => status === 'warning').length;
        const summary = `Nothing failed, with ${countWithNoun(warnings, 'warning')}.`;
        printLines(`\n${warnings === 0 ? 'All is well.' : summary}`);
      }
    });
}

async function* runChecks(home: HomePaths): AsyncGenerator<Finding> {
  const basics = [checkInstall(), ...checkConfig(home)];
  yield* basics;
  yield* checkManagedConfig();

  const client = new ControlClient(home);
  const status = yield* reachDaemon(home, client, basics);
  if (status) {
    yield* checkDaemon(status);
    yield checkPort(status);
    yield* checkDirectory(status);
    if (status.identity) {
      yield await checkIdentity(client);
    }
    if (status.decisions) {
      yield* checkDecisionServices(await client.request('POST /decisions/check'));
    }
    yield* checkAudit(status);
    if (status.shipping) {
      yield* checkOtlpExport(await client.request('POST /shipping/flush'));
    }
    yield* checkServers(home, status);
    // A server's handshake can show that it wants a sign-in, and so needs the keychain.
    yield await checkKeychain(client);
  } else {
    for (const check of ['port', 'server', 'keychain'] as const) {
      yield reporter(check).skipped('This check needs the daemon.');
    }
  }
  if (basics.some(({ check, status }) => check === 'config' && status === 'ok')) {
    const { warnings, notes } = await checkConfigFile(home, home.configFile, { offline: !status });
    yield* warnings.map((problem) => configFinding('warning', home.configFile, problem));
    yield* notes.map((note) => reporter('config').skipped(note));
  }
  if (status) {
    // This comes after the rules' check, which may list the servers' tools and so find a change.
    yield* await checkPins(home, client);
  }
  yield* checkAgents(home);
}

function reporter(check: CheckName, server?: string): Reporter {
  return {
    ok: (message) => ({ check, server, status: 'ok', message }),
    skipped: (message) => ({ check, server, status: 'skipped', message }),
    warning: (message, fix) => ({ check, server, status: 'warning', message, fix }),
    failure: (message, fix) => ({ check, server, status: 'failure', message, fix }),
  };
}

function printFinding({ status, check, server, message, fix }: Finding): void {
  const heading = LABELS[status].padEnd(6) + check;
  const isNamed = server === undefined || message.startsWith(`Server "${server}"`);
  const text = isNamed ? message : `${server}: ${message}`;
  const lines = [...text.split('\n'), ...(fix === undefined ? [] : [`Fix: ${fix}`])];
  lines.forEach((line, index) => printLine((index === 0 ? heading : '').padEnd(MARGIN) + line));
}

/** SQLite's native module is missing if npm ran no install scripts, and fits only one Node ABI. */
function checkInstall(): Finding {
  const report = reporter('install');
  try {
    openSqlite(':memory:').close();
    return report.ok(`MCP Firewall ${VERSION} on Node ${process.version}.`);
  } catch (error) {
    if (error instanceof IncompatibleSqliteError) {
      const message = `SQLite was installed for a newer Node than ${process.version}.`;
      return report.failure(message, 'Install the firewall again with this Node.');
    }
    // The first sentence is the cause. The rest lists the paths that were tried.
    const [cause = ''] = messageOf(error).split(/\.\s|\n/);
    return report.failure(
      `SQLite is not built for Node ${process.version} (${cause}).`,
      `In ${PACKAGE_FOLDER}, run: npm rebuild better-sqlite3 --ignore-scripts=false`,
    );
  }
}

function checkConfig(home: HomePaths): Finding[] {
  const report = reporter('config');
  const file = home.configFile;
  try {
    if (!hasConfig(home)) {
      const fix = 'To move the servers of your agents behind the firewall, run: mcp-firewall setup';
      return [report.warning(`There is no ${file} yet.`, fix)];
    }
    loadConfig(file);
    return [report.ok(`${file} is valid.`)];
  } catch (error) {
    const problems =
      error instanceof ConfigError ? error.problems : [{ message: messageOf(error) }];
    return problems.map((problem) => configFinding('failure', file, problem));
  }
}

function configFinding(
  status: 'warning' | 'failure',
  file: string,
  problem: ConfigFileProblem,
): Finding {
  const unplaced =
    status === 'failure' ? 'Make the file readable' : 'Fix the snippet or its export';
  const step = problem.position ? `Edit line ${problem.position.line}` : unplaced;
  const fix = `${step}, then check it with: mcp-firewall policy check`;
  return reporter('config')[status](formatConfigProblem(file, problem), fix);
}

/** Tool names are not checked: a file for many machines may name tools that this one lacks. */
async function* checkManagedConfig(): AsyncGenerator<Finding> {
  const report = reporter('managed');
  const { layers, problem } = loadManagedConfig(managedFileLocations(process.env));
  const fix = 'Send this to your administrator.';
  for (const layer of layers) {
    const { warnings } = await checkManagedRules(layer, [], { readDirectory: loadDirectory });
    yield report.ok(`${layer.file} is valid.`);
    yield* warnings.map((warning) => report.warning(formatConfigProblem(layer.file, warning), fix));
  }
  for (const line of problem?.split('\n') ?? []) {
    yield report.failure(line, `${fix} Every call is refused until the managed config is fixed.`);
  }
}

/** Returns the daemon's status. If none runs, this starts one where it can, as an agent would. */
async function* reachDaemon(
  home: HomePaths,
  client: ControlClient,
  earlier: readonly Finding[],
): AsyncGenerator<Finding, DaemonStatus | undefined> {
  const report = reporter('daemon');
  const obstacle = earlier.find(({ status }) => status === 'failure');
  try {
    let status = (await askDaemonStatus(home)) && (await client.reload());
    if (status) {
      yield report.ok(`The daemon is running (pid ${status.pid}).`);
    } else if (obstacle) {
      yield report.skipped(
        `The daemon is not running, and cannot start until the ${obstacle.check} is fixed.`,
      );
    } else if (!hasConfig(home)) {
      // A first start would write the starter config, which the user has not asked for.
      yield report.skipped('The daemon is not running, and there is no config to start it with.');
    } else {
      await startDaemon(home);
      status = await client.status();
      if (!status) {
        throw new Error('The daemon stopped as soon as it had started.');
      }
      yield report.ok(`The daemon was not running, and has been started (pid ${status.pid}).`);
    }
    return status;
  } catch (error) {
    const fix = `See ${home.logFile}, or start the daemon in this terminal with: mcp-firewall serve`;
    yield error instanceof NoAnswerError
      ? report.failure(error.problem, error.fix)
      : report.failure(messageOf(error), fix);
    return undefined;
  }
}

function* checkDaemon({ version, configProblem, isBlocked }: DaemonStatus): Generator<Finding> {
  const report = reporter('daemon');
  if (version !== VERSION) {
    const fix =
      'Stop the daemon, and the next agent starts the installed version: mcp-firewall stop';
    yield report.warning(`The daemon is version ${version}, and this command is ${VERSION}.`, fix);
  }
  if (configProblem !== undefined) {
    const message = 'The daemon still uses the last valid config, and so do the checks below.';
    yield report.warning(message, 'Fix the config. The daemon loads it when you save it.');
  }
  if (isBlocked) {
    yield report.warning('Every call is blocked.', 'Lift the block with: mcp-firewall unblock');
  }
}

function checkPort({ port, portProblem }: DaemonStatus): Finding {
  const report = reporter('port');
  const address = `http://127.0.0.1:${String(port)}`;
  if (portProblem === undefined) {
    return report.ok(`The window and HTTP agents are served at ${address}.`);
  }
  const effect = port === null ? 'are not served' : `are still served at ${address}`;
  const fix = 'Free the port or change it, then run doctor again, which makes the daemon retry.';
  return report.failure(`${portProblem}\nThe window and HTTP agents ${effect}.`, fix);
}

function* checkDirectory({ directory }: DaemonStatus): Generator<Finding> {
  const report = reporter('directory');
  if (directory?.problem !== undefined) {
    yield report.failure(
      `${directory.problem}\nUntil this is fixed, a snippet never matches in an allow rule, and always matches in a deny or ask rule.`,
      'Fix the exported file, or the job that writes it. The daemon reads it again when it changes.',
    );
  } else if (directory) {
    yield report.ok(`The directory ${describeDirectoryStatus(directory)}.`);
    for (const { name, count, unsure } of directory.relationships.filter((r) => r.unsure > 0)) {
      yield report.warning(
        `${name}: ${unsure} of ${count} refer to an entity that is missing, or to a key that several entities share.`,
        'Export all the files at the same time, and use only unique attributes as "keys".',
      );
    }
  }
}

/** Asks the identity provider now, rather than report its last answer. */
async function checkIdentity(client: ControlClient): Promise<Finding> {
  const report = reporter('identity');
  const identity = await client.refreshIdentity();
  const message = describeIdentity(identity);
  if (identity.problem === undefined) {
    return report.ok(message);
  }
  const run =
    identity.state === 'signed-out'
      ? 'Run'
      : 'Check the network and "identity.provider" in the config, or run';
  const status = identity.state === 'signed-in' ? 'warning' : 'failure';
  return report[status](message, `${run}: mcp-firewall identity login`);
}

/** Each service has been asked about a ping. Any answer passes, a denial too. */
function checkDecisionServices({ decisions = [] }: DaemonStatus): Finding[] {
  const report = reporter('decisions');
  return decisions.map((service) => {
    const state = describeDecisionService(service);
    if (service.problem === undefined) {
      return report.ok(`${state}.`);
    }
    const problem = `${state}: ${service.problem}.`;
    const fix = 'Check the network and its entry under "decisions", or tell whoever runs it.';
    return service.mode === 'enforced'
      ? report.failure(`${problem}\nCalls are refused until the service answers.`, fix)
      : report.warning(`${problem}\nCalls are slower until the service answers.`, fix);
  });
}

function* checkAudit({ auditProblem, retention }: DaemonStatus): Generator<Finding> {
  const report = reporter('audit');
  if (auditProblem !== undefined) {
    const fix = 'Fix the problem above. This failure clears when the next call is recorded.';
    yield report.failure(`The last write failed: ${auditProblem}`, fix);
  }
  if (retention?.problem !== undefined) {
    const message = `Old entries are not being removed: ${describeRetention(retention)}.\n${retention.problem}`;
    yield report.warning(message, 'Fix the problem above. The log grows until then.');
  }
}

/** An outage of the collector loses no record and stops no call, so it is only a warning. */
function* checkOtlpExport({ shipping }: DaemonStatus): Generator<Finding> {
  if (!shipping) {
    return;
  }
  const report = reporter('shipping');
  const { problem, abridged, lastAbridgedId } = shipping;
  const state = `${describeOtlpExport(shipping)}.`;
  const fix =
    'Check the network and "audit.otlp". The waiting entries are sent when the collector accepts them again.';
  yield problem === undefined
    ? report.ok(state)
    : report.warning(`${state}\nThe last attempt failed: ${problem}.`, fix);
  if (lastAbridgedId !== undefined) {
    yield report.warning(
      `Entries that the collector accepted only with fields left out: ${abridged}. The last is ${lastAbridgedId}.`,
      'Raise the size limits of the collector. "mcp-firewall export" gives those entries in full.',
    );
  }
}

async function* checkServers(home: HomePaths, status: DaemonStatus): AsyncGenerator<Finding> {
  const { servers, managedFiles } = status;
  if (servers.length === 0) {
    const fix = 'To move the servers of your agents behind the firewall, run: mcp-firewall setup';
    yield reporter('server').warning('The config has no servers.', fix);
  }
  for (let start = 0; start < servers.length; start += SERVERS_AT_ONCE) {
    const batch = servers.slice(start, start + SERVERS_AT_ONCE).map(({ name }) =>
      checkServer(home, name).catch((error: unknown) => {
        const refusal = messageOf(error).replace(/^MCP Firewall: /, '');
        return /^Server "[^"]+" (lacks the required|does not meet the) profile/.test(refusal)
          ? [unmetProfile(name, refusal, managedFiles.length > 0)]
          : [reporter('server', name).failure(refusal, fixForRefusal(refusal, home))];
      }),
    );
    for (const findings of batch) {
      yield* await findings;
    }
  }
}

/** Rejects if the handshake is refused, as it is when the server lacks a required profile. */
async function checkServer(home: HomePaths, server: string): Promise<Finding[]> {
  await withMcpSession(home, server, () => Promise.resolve());
  const result = (await new ControlClient(home).request('GET /servers')).find(
    ({ name }) => name === server,
  );
  const revision = result?.revision ? ` on MCP ${result.revision}` : '';
  const profiles = result?.profiles.agreed ?? [];
  return [
    reporter('server', server).ok(`The handshake succeeded${revision}.`),
    ...profiles.map(({ url, source }) => reporter('profiles', server).ok(`${url} is ${source}.`)),
  ];
}

function unmetProfile(server: string, refusal: string, isManaged: boolean): Finding {
  const own = refusal.includes('lacks the required')
    ? `If the profile's owner vouches for it, add the URL to servers.${server}.profiles.attested.`
    : `Bring servers.${server} in line with the profile's entry in profiles.definitions.`;
  const fix = isManaged
    ? `If "mcp-firewall managed" lists the profile, only your administrator can attest or define it. Otherwise: ${own}`
    : own;
  return reporter('profiles', server).failure(refusal, fix);
}

/** If one command fixes a refusal, the refusal's text ends with that command. */
function fixForRefusal(refusal: string, home: HomePaths): string {
  if (/"mcp-firewall managed"|the managed config is unusable/.test(refusal)) {
    return 'Ask your administrator.';
  }
  const [, command] =
    /: (mcp-firewall (?:identity login|(?:login|secrets set) [\w.-]+))$/.exec(refusal) ?? [];
  return command === undefined
    ? `Check its entry in ${home.configFile}. Its page in "mcp-firewall ui" shows its error output.`
    : `Run: ${command}`;
}

async function checkPins(home: HomePaths, client: ControlClient): Promise<Finding[]> {
  const changes = await client.pinChanges().catch(() => undefined);
  if (!changes) {
    return [reporter('pins').skipped('The daemon could not read the pins.')];
  }
  const configured = configuredServers(home);
  return [...new Set(changes.map(({ server }) => server))]
    .filter((server) => configured.get(server)?.guards.pins !== 'off')
    .map((server) => {
      const names = changes
        .filter((change) => change.server === server)
        .map(({ tool }) => (tool === null ? 'its instructions' : quoteName(tool)));
      return reporter('pins', server).warning(
        `Changes since the server was pinned await review: ${names.join(', ')}.`,
        `Review them with: mcp-firewall pins list ${server}`,
      );
    });
}

/** The daemon runs this check, since its session and passphrase may differ from this terminal's. */
async function checkKeychain(client: ControlClient): Promise<Finding> {
  const report = reporter('keychain');
  const fix =
    'The daemon keeps the environment that it started in, so stop it after a change: mcp-firewall stop';
  try {
    const { kind, problem, neededBy } = await client.request('POST /keychain/check');
    if (problem === undefined) {
      return report.ok(`The ${kind} keychain stored and returned a test entry.`);
    }
    // A keychain's error has the cause in its first sentence, and the fix in the rest.
    const [cause = '', ...advice] = problem.split(/(?<=\.) (?=[A-Z])/);
    const steps = [...advice, fix].join(' ');
    return neededBy.length > 0
      ? report.failure(`${cause}\nIt is needed by: ${neededBy.join(', ')}.`, steps)
      : report.warning(`${cause}\nNo server needs it yet.`, steps);
  } catch (error) {
    return report.failure(messageOf(error), fix);
  }
}

function checkAgents(home: HomePaths): Finding[] {
  const report = reporter('agents');
  const environment = currentSetupEnvironment(process.cwd());
  const { direct, stranded, problems } = groupAgentServersByRoute(home, environment);
  const about = (
    status: 'warning' | 'failure',
    fault: string,
    entry: DiscoveredServer,
  ): Finding => {
    const { agent, agentTitle, name, file, project } = entry;
    const place = project === undefined ? file : `${file}, for ${project}`;
    const message = `${agentTitle} ${fault} (${place}).`;
    return reporter('agents', name)[status](message, `Run: mcp-firewall setup ${agent}`);
  };
  const gone = 'starts the firewall with a command that no longer exists';
  const fix =
    'Fix the file. Until then, setup cannot list its servers or move them behind the firewall.';
  const findings = [
    ...stranded.map((entry) => about('failure', gone, entry)),
    ...direct.map((entry) => about('warning', 'reaches it directly, without the firewall', entry)),
    ...problems.map((problem) => report.warning(problem, fix)),
  ];
  return findings.length > 0
    ? findings
    : [report.ok('No agent that was found reaches a server directly.')];
}
