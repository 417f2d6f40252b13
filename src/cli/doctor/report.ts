import { countWithNoun } from '../../platform/plural.js';
import { printLine } from '../output.js';
import type { DoctorFinding } from './finding.js';

const LABELS = { ok: 'ok', skipped: 'skip', warning: 'WARN', failure: 'FAIL' };
const MARGIN = 16;

export function printFinding({ status, check, server, message, fix }: DoctorFinding): void {
  const heading = LABELS[status].padEnd(6) + check;
  const isNamed = server === undefined || message.startsWith(`Server "${server}"`);
  const text = isNamed ? message : `${server}: ${message}`;
  const lines = [...text.split('\n'), ...(fix === undefined ? [] : [`Fix: ${fix}`])];
  lines.forEach((line, index) => printLine((index === 0 ? heading : '').padEnd(MARGIN) + line));
}

/** For a report without failures. */
export function printSummary(findings: readonly DoctorFinding[]): void {
  const warnings = findings.filter(({ status }) => status === 'warning').length;
  printLine('');
  printLine(
    warnings === 0 ? 'All is well.' : `Nothing failed, with ${countWithNoun(warnings, 'warning')}.`,
  );
}
