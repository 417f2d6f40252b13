import type { RecordSearchQuery } from '../daemon/types.js';

const HOUR_MS = 60 * 60_000;

export const TIME_PERIOD_OPTIONS = [
  ['all', 'Any time'],
  ['1', 'Last hour'],
  ['24', 'Last 24 hours'],
  ['168', 'Last 7 days'],
  ['720', 'Last 30 days'],
  ['custom', 'Between…'],
] as const;
type Period = (typeof TIME_PERIOD_OPTIONS)[number][0];

/** What the filter bar holds. An empty string filters nothing. */
export interface ActivityFilters {
  readonly text: string;
  readonly server: string;
  readonly tool: string;
  readonly agent: string;
  readonly decision: '' | 'allow' | 'deny' | 'simulated';
  readonly period: Period;
  readonly since?: string;
  readonly until?: string;
}

export const EMPTY_ACTIVITY_FILTERS: ActivityFilters = {
  text: '',
  server: '',
  tool: '',
  agent: '',
  decision: '',
  period: 'all',
};

export function withTimePeriod(filters: ActivityFilters, period: Period): ActivityFilters {
  if (period === 'custom') {
    return { ...filters, period };
  }
  const since = period === 'all' ? undefined : new Date(Date.now() - Number(period) * HOUR_MS);
  return { ...filters, period, since: since?.toISOString(), until: undefined };
}

export function toRecordSearchQuery({
  text,
  server,
  tool,
  agent,
  decision,
  since,
  until,
}: ActivityFilters): RecordSearchQuery {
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

export function hasSearchFilters(search: RecordSearchQuery): boolean {
  return Object.values<unknown>(search).some((value) => value !== undefined);
}
