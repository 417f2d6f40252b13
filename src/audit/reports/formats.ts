import { csvReport } from './csv.js';
import type { ReportFormat } from './format.js';
import { htmlReport } from './html.js';
import { jsonLinesReport } from './jsonl.js';
import { pomeriumReport } from './pomerium.js';

export const REPORT_FORMATS = {
  csv: csvReport,
  jsonl: jsonLinesReport,
  html: htmlReport,
  pomerium: pomeriumReport,
} satisfies Record<string, ReportFormat>;

export type ReportFormatName = keyof typeof REPORT_FORMATS;

// `Object.keys` forgets which keys they are.
export const REPORT_FORMAT_NAMES = Object.keys(REPORT_FORMATS) as ReportFormatName[];
