import { Search } from 'lucide-react';
import { useRef } from 'react';
import { useAgents, useServers } from '../daemon/queries.js';
import type { AuditRecord } from '../daemon/types.js';
import { Button } from '../parts/button.js';
import { Select, TextInput } from '../parts/fields.js';
import { isTypingInField, useKeyDown } from '../parts/keyboard.js';
import { revealInvisibleCharacters } from '../text/invisible.js';
import {
  hasSearchFilters,
  EMPTY_ACTIVITY_FILTERS,
  withTimePeriod,
  TIME_PERIOD_OPTIONS,
  toRecordSearchQuery,
  type ActivityFilters,
} from './filters.js';

const DECISIONS = [
  ['', 'Any decision'],
  ['allow', 'Allowed'],
  ['deny', 'Refused'],
  ['simulated', 'Refused in simulation'],
] as const;

interface Props {
  filters: ActivityFilters;
  /** The servers, tools and agents in these records are offered as filters. */
  records: AuditRecord[];
  onChange: (filters: ActivityFilters) => void;
}

export function ActivityFilterBar({ filters, records, onChange }: Props) {
  const input = useRef<HTMLInputElement>(null);
  const known = { server: useServers().data, agent: useAgents().data, tool: undefined };
  const set = (change: Partial<ActivityFilters>): void => onChange({ ...filters, ...change });
  useKeyDown((event) => {
    if (event.key === '/' && !isTypingInField(event)) {
      event.preventDefault();
      input.current?.focus();
    }
  });

  const byName = (field: keyof typeof known, label: string) => {
    const names = new Set([
      filters[field],
      ...(known[field] ?? []).map(({ name }) => name),
      ...records.map((record) => record[field] ?? ''),
    ]);
    const options = [...names.add('')]
      .sort()
      .map((name) => [name, name ? revealInvisibleCharacters(name) : `Any ${field}`] as const);
    return (
      <Select
        label={label}
        options={options}
        value={filters[field]}
        onChange={(name) => set({ [field]: name })}
      />
    );
  };

  return (
    <search className="filter-bar row wrap">
      <div className="search">
        <Search />
        <TextInput
          ref={input}
          type="search"
          aria-label="Search"
          placeholder="Search the log"
          value={filters.text}
          onChange={(text) => set({ text })}
        />
      </div>
      <Select
        label="Decision"
        options={DECISIONS}
        value={filters.decision}
        onChange={(decision) => set({ decision })}
      />
      {byName('server', 'Server')}
      {byName('tool', 'Tool')}
      {byName('agent', 'Agent')}
      <Select
        label="Period"
        options={TIME_PERIOD_OPTIONS}
        value={filters.period}
        onChange={(period) => onChange(withTimePeriod(filters, period))}
      />
      {filters.period === 'custom' && (
        <>
          <TimeInput label="From" time={filters.since} onChange={(since) => set({ since })} />
          <TimeInput label="To" time={filters.until} onChange={(until) => set({ until })} />
        </>
      )}
      <Button
        look="quiet"
        disabled={!hasSearchFilters(toRecordSearchQuery(filters))}
        onClick={() => onChange(EMPTY_ACTIVITY_FILTERS)}
      >
        Clear
      </Button>
    </search>
  );
}

interface TimeProps {
  label: string;
  time: string | undefined;
  onChange: (time: string | undefined) => void;
}

function TimeInput({ label, time, onChange }: TimeProps) {
  return (
    <label className="row">
      {label}
      <TextInput
        type="datetime-local"
        max="9999-12-31T23:59"
        value={time ? toLocal(new Date(time)) : ''}
        onChange={(local) => onChange(local ? new Date(local).toISOString() : undefined)}
      />
    </label>
  );
}

function toLocal(time: Date): string {
  return new Date(time.getTime() - time.getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
}
