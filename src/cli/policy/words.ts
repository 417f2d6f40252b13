import type { PolicyDecision } from '../../policy/decide.js';

export function formatPolicyDecision({
  decision,
  rules,
  reasons,
}: Pick<PolicyDecision, 'decision' | 'rules'> & Partial<PolicyDecision>): string {
  const fallback = reasons?.includes('housekeeping') ? 'housekeeping' : 'the default';
  return `${decision} (${rules.join(', ') || fallback})`;
}
