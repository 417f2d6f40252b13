import type { AuditRecord } from '../audit/record.js';
import { truncateCell, printRow } from './output.js';
import { formatLocalTime } from './time.js';

/** The widths are fixed, because rows are printed as they are found. */
const COLUMNS = { TIME: 19, AGENT: 14, SERVER: 12, ACTION: 20, DECISION: 8, OUTCOME: 15, ABOUT: 0 };
const WIDTHS = Object.values(COLUMNS);

export function printLogHeader(): void {
  printRow(Object.keys(COLUMNS), WIDTHS);
}

export function printLogRow(record: AuditRecord): void {
  const claimed = record.agent !== null && record.agentVerified === false;
  const duration = record.durationMs === null ? '' : ` ${formatDuration(record.durationMs)}`;
  printRow(
    [
      formatLocalTime(Date.parse(record.time)),
      truncateCell(record.agent ?? '-', 40) + (claimed ? '?' : ''),
      truncateCell(record.server ?? '-', 40),
      truncateCell(record.tool ?? record.method ?? record.kind, 64),
      record.decision,
      record.outcome + duration,
      about(record),
    ],
    WIDTHS,
  );
}

function about({ rules, profiles, arguments: argumentsJson, detail }: AuditRecord): string {
  const parts = [
    rules.length > 0 ? `[${rules.join(', ')}]` : '',
    truncateCell(argumentsJson ?? '', 120),
    truncateCell(detail ?? '', 240),
    ...(argumentsJson === null ? profiles.map(({ url, source }) => `${url} (${source})`) : []),
  ];
  return parts.filter((part) => part !== '').join(' ');
}

function formatDuration(milliseconds: number): string {
  return milliseconds < 1000
    ? `${Math.ceil(milliseconds)}ms`
    : `${(milliseconds / 1000).toFixed(1)}s`;
}
