import type { PolicyDecision } from '../../policy/decide.js';

export function count(number: number, noun: string): string {
  return `${number} ${noun}${number === 1 ? '' : 's'}`;
}

export function formatPolicyDecision({
  decision,
  rules,
  reasons,
}: Pick<PolicyDecision, 'decision' | 'rules'> & Partial<PolicyDecision>): string {
  const fallback = reasons?.includes('housekeeping') ? 'housekeeping' : 'the default';
  return `${decision} (${rules.join(', ') || fallback})`;
}
