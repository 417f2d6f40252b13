import type { AuditRecord, DecisionInputs } from '../../audit/record.js';
import type { Config } from '../../config/schema.js';
import type { Policy } from '../../policy/compile.js';
import { evaluatePolicy, possibleDecisions, type PolicyDecision } from '../../policy/decide.js';
import { digestOfDirectory, type Directory } from '../../policy/directory/graph.js';
import type { PolicyFacts } from '../../policy/facts.js';
import { factsOfAuditRecord } from './recorded-facts.js';
import type { ReplayResult } from './replay-result.js';

/** Nothing for a record that is no decision of the rules. `directory` is the candidate's, as it is now. */
export function replayAuditRecord(
  record: AuditRecord,
  candidate: Config,
  directory?: Directory,
): ReplayResult | undefined {
  const recorded = factsOfAuditRecord(record, candidate.identity);
  if (!recorded || !record.grounds) {
    return undefined;
  }
  const facts = { ...recorded, directory };
  const { id, time, agent, server, method, tool } = record;
  const before = record.grounds.verdict;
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
    const note = whatIsLacking(policy, facts, record.grounds);
    return { ...call, status: 'unknown', after: null, rules: [], note };
  }
  const { decision: after, rules } = evaluatePolicy(policy, facts);
  if (after === before) {
    return { ...call, status: 'same', after, rules };
  }
  const note = policy.needs.has('directory') ? noteOn(directory, record.grounds) : undefined;
  return { ...call, status: 'changed', after, rules, note };
}

function whatIsLacking(
  policy: Policy,
  facts: PolicyFacts,
  { annotations = {} }: DecisionInputs,
): string {
  const isOpen = (known: Partial<PolicyFacts>): boolean =>
    possibleDecisions(policy, { ...facts, ...known }).length > 1;
  if (!isOpen({ annotations })) {
    return "the tool's annotations were not recorded";
  }
  return facts.identity.isUnknown && !isOpen({ annotations, identity: { groups: [], claims: {} } })
    ? 'who was signed in was not recorded'
    : 'its arguments were masked or cut';
}

/** The log keeps no copy of the directory, so a change may be its doing and not that of the rules. */
function noteOn(
  directory: Directory | undefined,
  { directory: then }: DecisionInputs,
): string | undefined {
  if (directory && 'problem' in directory) {
    return `the directory cannot be used. ${directory.problem}`;
  }
  return then === undefined || then === digestOfDirectory(directory)
    ? undefined
    : 'the directory has changed since';
}

/** The log has no verdicts on housekeeping that passed, yet no call is made without a handshake. */
function refusedHandshake(policy: Policy, facts: PolicyFacts): PolicyDecision | undefined {
  const { server, agent, project, identity, profiles, locate, directory } = facts;
  // It was made at some earlier time, so a rule on the time may or may not have matched.
  const handshake: PolicyFacts = {
    method: 'initialize',
    server,
    agent,
    project,
    identity,
    profiles,
    locate,
    directory,
  };
  return possibleDecisions(policy, handshake).includes('allow')
    ? undefined
    : evaluatePolicy(policy, handshake);
}
