import type { AuditRecord } from '../audit/record.js';
import type { Config } from '../config/schema.js';
import { decide, possibleDecisions } from '../policy/decide.js';
import { factsOfRecord } from './recorded-facts.js';
import type { Replayed } from './replayed.js';

/** Nothing for a record that is no decision of the rules. */
export function replayRecord(record: AuditRecord, candidate: Config): Replayed | undefined {
  const facts = factsOfRecord(record, candidate.identity);
  if (!facts || !record.grounds) {
    return undefined;
  }
  const { id, time, agent, server, method, tool } = record;
  const before = record.grounds.verdict;
  const call = { id, time, agent, server, method, tool, before };
  const policy = candidate.servers.get(facts.server)?.policy;
  if (!policy) {
    const status = before === 'deny' ? 'same' : 'changed';
    return { ...call, status, after: 'deny', rules: [], note: 'the server is not in this config' };
  }
  if (possibleDecisions(policy, facts).length > 1) {
    const hasAnnotations =
      possibleDecisions(policy, { ...facts, annotations: record.grounds.annotations ?? {} })
        .length > 1;
    const note = hasAnnotations
      ? 'its arguments were masked or cut'
      : "the tool's annotations were not recorded";
    return { ...call, status: 'unknown', after: null, rules: [], note };
  }
  const { decision: after, rules } = decide(policy, facts);
  return { ...call, status: after === before ? 'same' : 'changed', after, rules };
}
