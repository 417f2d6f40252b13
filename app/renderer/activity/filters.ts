import type { Search } from '../daemon/types.js';

const HOUR_MS = 60 * 60_000;

export const PERIODS = [
  ['all', 'Any time'],
  ['1', 'Last hour'],
  ['24', 'Last 24 hours'],
  ['168', 'Last 7 days'],
  ['720', 'Last 30 days'],
  ['custom', 'Between…'],
] as const;
type Period = (typeof PERIODS)[number][0];

/** What the filter bar holds. An empty string filters nothing. */
export interface Filters {
  readonly text: string;
  readonly server: string;
  readonly tool: string;
  readonly agent: string;
  readonly decision: '' | 'allow' | 'deny' | 'simulated';
  readonly period: Period;
  readonly since?: string;
  readonly until?: string;
}

export const NO_FILTERS: Filters = {
  text: '',
  server: '',
  tool: '',
  agent: '',
  decision: '',
  period: 'all',
};

export function overPeriod(filters: Filters, period: Period): Filters {
  if (period === 'custom') {
    return { ...filters, period };
  }
  const since = period === 'all' ? undefined : new Date(Date.now() - Number(period) * HOUR_MS);
  return { ...filters, period, since: since?.toISOString(), until: undefined };
}

export function toSearch({ text, server, tool, agent, decision, since, until }: Filters): Search {
  return {
    text: text.trim() || undefined,
    typing: /\S$/.test(text) ? '1' : undefined,
    server: server || undefined,
    tool: tool || undefined,
    agent: agent || undefined,
    decision: decision === 'allow' || decision === 'deny' ? decision : undefined,
    simulated: decision === 'simulated' ? '1' : undefined,
    since,
    until,
  };
}

export function isNarrowed(search: Search): boolean {
  return Object.values(search).some((value) => value !== undefined);
}
