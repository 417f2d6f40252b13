import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import { searchAuditRecords } from '../../audit/search/search.js';
import type { Config } from '../../config/schema.js';
import { ControlClient } from '../../control/client.js';
import { loadDirectory } from '../../enforcement/directory/snapshot.js';
import { describePinChange, PinStore } from '../../enforcement/guards/pins/pin-registry.js';
import { loadCandidateConfig } from '../../enforcement/policy-testing/candidate.js';
import {
  exampleCallShape,
  resolveExampleCall,
  type ExampleCall,
} from '../../enforcement/policy-testing/example-call.js';
import { factsOfAuditRecord } from '../../enforcement/policy-testing/recorded-facts.js';
import { withDatabase } from '../../platform/database/database.js';
import type { HomePaths } from '../../platform/home/home.js';
import type { Policy } from '../../policy/compile.js';
import { evaluatePolicy, possibleDecisions, type PolicyDecision } from '../../policy/decide.js';
import { explainDecision } from '../../policy/explain.js';
import {
  UNKNOWN_FACT,
  UNKNOWN_IDENTITY,
  type PolicyFacts,
  type PolicyIdentity,
} from '../../policy/facts.js';
import { traceRules, type RuleTraceStep } from '../../policy/trace.js';
import { printJsonLine, printLine, printToStderr } from '../output.js';
import { fetchToolLists } from './rule-check.js';

interface Options extends Pick<
  ExampleCall,
  'agent' | 'project' | 'time' | 'method' | 'resource' | 'prompt'
> {
  config: string;
  managed?: string;
  record?: string;
  json?: boolean;
}

type ExplainedCall = { policy: Policy; facts: PolicyFacts };

export function registerPolicyExplain(policy: Command, home: HomePaths): void {
  policy
    .command('explain')
    .description('show why each rule does or does not match a call, without making it')
    .argument('[server]', "the server's name")
    .argument('[tool]', "the server's own name for the tool")
    .argument('[json]', 'the arguments')
    .option('--record <id>', 'explain a call from the log instead')
    .option('--resource <uri>', 'explain a read of this resource instead')
    .option('--prompt <name>', 'explain a request for this prompt instead')
    .option('--method <method>', 'explain another method instead')
    .option('--agent <name>', 'the name of the agent that makes the call', 'cli')
    .option('--project <folder>', 'the project folder of the agent', '.')
    .option('--time <time>', 'the time of the call, such as 2026-03-02T09:30:00Z; by default now')
    .option('--config <file>', 'the config to use', home.configFile)
    .option('--managed <file>', "a managed config to use, instead of this machine's")
    .option('--json', 'print one JSON object')
    .action(
      async (
        server: string | undefined,
        tool: string | undefined,
        json: string | undefined,
        options: Options,
      ) => {
        const config = loadCandidateConfig(options.config, home.configFile, options.managed);
        // A prompt is named by its option, so its arguments come in the tool's place.
        const isPrompt = options.prompt !== undefined;
        const call = options.record
          ? await fromRecord(home, config, Number(options.record))
          : await fromArguments(home, config, {
              ...options,
              server,
              tool: isPrompt ? undefined : tool,
              arguments: parseArguments(isPrompt ? tool : json),
            });
        const facts = { ...call.facts, directory: await loadDirectory(config) };
        print({ ...call, facts }, options.json ?? false);
        if (!options.record) {
          await notePinChange(home, config, facts);
        }
      },
    );
}

/** The rules may allow a tool that its pin hides or holds. */
async function notePinChange(
  home: HomePaths,
  { servers }: Config,
  { server, tool }: PolicyFacts,
): Promise<void> {
  const mode = servers.get(server)?.guards.pins;
  if (!tool || (mode !== 'deny' && mode !== 'ask') || !existsSync(home.databaseFile)) {
    return;
  }
  // The rules can be explained without the database, whose faults `doctor` reports.
  const change = await withDatabase(home.databaseFile, (database) =>
    new PinStore(database).pinsOf(server).changes.get(tool),
  ).catch(() => undefined);
  if (change) {
    const effect =
      mode === 'deny'
        ? 'the tool is hidden and its calls are refused, whatever the rules say'
        : 'each call that the rules do not deny is held for your approval';
    printToStderr(
      `Note: ${describePinChange(change)} Until you accept that, ${effect}. To review it, run: mcp-firewall pins list ${server}`,
    );
  }
}

async function fromArguments(
  home: HomePaths,
  config: Config,
  call: ExampleCall & Options,
): Promise<ExplainedCall> {
  if (!exampleCallShape.time.safeParse(call.time).success) {
    throw new Error('Give --time with its offset, as in 2026-03-02T09:30:00Z.');
  }
  const { policy, facts: described } = resolveExampleCall(call, config, process.cwd(), Date.now());
  const facts = config.identity.provider
    ? { ...described, identity: await signedInIdentity(home) }
    : described;
  if (!policy.needs.has('annotations') || facts.tool === undefined) {
    return { policy, facts };
  }
  const server = [...config.servers.values()].filter(({ name }) => name === facts.server);
  const tools = (await fetchToolLists(home, server).catch(() => undefined))?.get(facts.server);
  const annotations = tools
    ? (tools.find(({ name }) => name === facts.tool)?.annotations ?? {})
    : UNKNOWN_FACT;
  return { policy, facts: { ...facts, annotations } };
}

/** Only a running daemon knows who is signed in. */
async function signedInIdentity(home: HomePaths): Promise<PolicyIdentity> {
  const report = await new ControlClient(home).identity().catch(() => undefined);
  return report?.state === 'signed-in' ? report : UNKNOWN_IDENTITY;
}

async function fromRecord(
  home: HomePaths,
  { identity, servers }: Config,
  id: number,
): Promise<ExplainedCall> {
  if (!existsSync(home.databaseFile)) {
    throw new Error(`There is no audit log at ${home.databaseFile}, and so no such record.`);
  }
  const page = { limit: 1, after: id - 1, before: id + 1 };
  const [record] = Number.isSafeInteger(id)
    ? await withDatabase(home.databaseFile, (database) => searchAuditRecords(database, {}, page))
    : [];
  const facts = record && factsOfAuditRecord(record, identity);
  const policy = facts && servers.get(facts.server)?.policy;
  if (!facts || !policy) {
    throw new Error(
      'That record is not a call that the rules decided, on a server of this config.',
    );
  }
  return { policy, facts };
}

function parseArguments(json: string | undefined): unknown {
  try {
    return json === undefined ? undefined : JSON.parse(json);
  } catch {
    throw new Error('The arguments are not valid JSON. Write them as in \'{"path":"/a/b"}\'.');
  }
}

function print({ policy, facts }: ExplainedCall, isJson: boolean): void {
  const decided = evaluatePolicy(policy, facts);
  const possible = possibleDecisions(policy, facts);
  const trace = traceRules(policy, facts);
  if (isJson) {
    printJsonLine({ ...decided, possible, trace });
    return;
  }
  for (const { name, decision, isSimulated, matches, steps } of trace) {
    printLine(`${mark(matches)} ${name}: ${decision}${isSimulated ? ', simulated' : ''}`);
    steps.forEach((step) => printStep(step, 1));
  }
  printLine(`Decision: ${formatOutcome({ policy, facts })}.`);
  const explanation = possible.length === 1 && explainDecision(policy, facts, decided.decision);
  if (explanation) {
    printLine(explanation);
  }
  if (policy.simulated && decided.simulated) {
    printLine(`With the simulated rules: ${formatOutcome({ policy: policy.simulated, facts })}.`);
  }
}

function formatOutcome({ policy, facts }: ExplainedCall): string {
  const possible = possibleDecisions(policy, facts);
  return possible.length > 1
    ? `${possible.join(' or ')}, depending on what is marked unknown`
    : formatPolicyDecision(evaluatePolicy(policy, facts));
}

function printStep(
  { text, holds, isInDoubt, doubt: why, steps = [] }: RuleTraceStep,
  depth: number,
): void {
  const remark = why
    ? `${why} So the safer answer counts.`
    : 'the value is mixed, unclear or of another type, so the safer answer counts';
  const doubt = isInDoubt ? ` (${remark})` : '';
  printLine(`${'  '.repeat(depth)}${mark(holds)} ${text}${doubt}`);
  steps.forEach((step) => printStep(step, depth + 1));
}

function mark(holds: boolean | null): string {
  if (holds === null) {
    return '[unknown]';
  }
  return holds ? '[yes]' : '[no] ';
}

export function formatPolicyDecision({
  decision,
  rules,
  reasons,
}: Pick<PolicyDecision, 'decision' | 'rules'> & Partial<PolicyDecision>): string {
  const fallback = reasons?.includes('housekeeping') ? 'a protocol message' : 'the default';
  return `${decision} (${rules.join(', ') || fallback})`;
}
