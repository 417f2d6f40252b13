import type { Verdict } from '../../policy/decide.js';

export function count(number: number, noun: string): string {
  return `${number} ${noun}${number === 1 ? '' : 's'}`;
}

export function verdictInWords({
  decision,
  rules,
  reasons,
}: Pick<Verdict, 'decision' | 'rules'> & Partial<Verdict>): string {
  const fallback = reasons?.includes('housekeeping') ? 'housekeeping' : 'the default';
  return `${decision} (${rules.join(', ') || fallback})`;
}
