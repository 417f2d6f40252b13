import type { AuditRecord, DecisionInputs } from '../../audit/record.js';
import type { Config } from '../../config/schema.js';
import type { Policy } from '../../policy/compile.js';
import { evaluatePolicy, possibleDecisions, type PolicyDecision } from '../../policy/decide.js';
import { digestOfDirectory, type Directory } from '../../policy/directory/graph.js';
import { explainDecision } from '../../policy/explain.js';
import { ANONYMOUS_IDENTITY, type PolicyFacts } from '../../policy/facts.js';
import { factsOfAuditRecord } from './recorded-facts.js';
import type { ReplayResult } from './replay-result.js';

/** Undefined for a record that the rules did not decide. `directory` is the candidate's, as of now. */
export function replayAuditRecord(
  record: AuditRecord,
  candidate: Config,
  directory?: Directory,
): ReplayResult | undefined {
  const recorded = factsOfAuditRecord(record, candidate.identity);
  const { id, time, agent, server, method, tool, grounds } = record;
  if (!recorded || !grounds) {
    return undefined;
  }
  const facts = { ...recorded, directory };
  const before = grounds.verdict;
  const call = { id, time, agent, server, method, tool, before };
  const policy = candidate.servers.get(facts.server)?.policy;
  if (!policy) {
    const status = before === 'deny' ? 'same' : 'changed';
    return { ...call, status, after: 'deny', rules: [], note: 'the server is not in this config' };
  }
  const lockout = before !== 'deny' && record.from === 'agent' && refusedHandshake(policy, facts);
  if (lockout) {
    const note = "the agent's handshake would be refused";
    return { ...call, status: 'changed', after: 'deny', rules: lockout.rules, note };
  }
  if (possibleDecisions(policy, facts).length > 1) {
    const note = whatIsMissing(policy, facts, grounds);
    return { ...call, status: 'unknown', after: null, rules: [], note };
  }
  const { decision: after, rules } = evaluatePolicy(policy, facts);
  if (after === before) {
    return { ...call, status: 'same', after, rules };
  }
  const note = policy.needs.has('directory')
    ? directoryNote(directory, grounds.directory)
    : undefined;
  return { ...call, status: 'changed', after, rules, note };
}

/** Why the candidate's rules deny a replayed call or ask about it. Empty if they do neither. */
export function explainReplay(
  record: AuditRecord,
  { after }: ReplayResult,
  candidate: Config,
  directory?: Directory,
): string {
  const facts = factsOfAuditRecord(record, candidate.identity);
  const policy = facts && candidate.servers.get(facts.server)?.policy;
  return policy && after ? explainDecision(policy, { ...facts, directory }, after) : '';
}

function whatIsMissing(policy: Policy, facts: PolicyFacts, recorded: DecisionInputs): string {
  const { annotations = {} } = recorded;
  const isUndecided = (known: Partial<PolicyFacts>): boolean =>
    possibleDecisions(policy, { ...facts, ...known }).length > 1;
  if (!isUndecided({ annotations })) {
    return "the tool's annotations were not recorded";
  }
  return facts.identity.isUnknown && !isUndecided({ annotations, identity: ANONYMOUS_IDENTITY })
    ? 'the signed-in user was not recorded'
    : 'its arguments were masked or cut';
}

/** The log has no copy of the directory, so a changed decision may come from it and not the rules. */
function directoryNote(directory?: Directory, recordedDigest?: string): string | undefined {
  if (directory && 'problem' in directory) {
    return `the directory cannot be used. ${directory.problem}`;
  }
  return recordedDigest === undefined || recordedDigest === digestOfDirectory(directory)
    ? undefined
    : 'the directory has changed since';
}

/** Allowed protocol messages have no recorded decision, but every call needs a handshake first. */
function refusedHandshake(policy: Policy, facts: PolicyFacts): PolicyDecision | undefined {
  const { server, agent, project, identity, profiles, locate, directory } = facts;
  // The time of the handshake is not known, so `time` is left out.
  const session = { server, agent, project, identity, profiles, locate, directory } as const;
  const handshake: PolicyFacts = { ...session, method: 'initialize' };
  return possibleDecisions(policy, handshake).includes('allow')
    ? undefined
    : evaluatePolicy(policy, handshake);
}
