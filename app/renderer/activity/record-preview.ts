import { visit } from 'jsonc-parser';
import type { AuditRecord } from '../daemon/types.js';

const LENGTH = 160;

/** The start of a record's arguments or detail, to tell one row from the next. */
export function recordPreview({ kind, arguments: json, detail }: AuditRecord): string {
  const whole = kind === 'call' && json !== null ? valuesIn(json).join(' · ') : (detail ?? '');
  const line = whole.replace(/\s*\n\s*/g, ' ');
  return line.length > LENGTH ? `${line.slice(0, LENGTH)}…` : line;
}

function valuesIn(json: string): string[] {
  const values: string[] = [];
  visit(json, {
    onLiteralValue(value: unknown, offset, length) {
      values.push(typeof value === 'string' ? value : json.slice(offset, offset + length));
    },
  });
  return values;
}
