import { escapeHiddenInJson } from '../hidden-characters.js';
import { auditRecordToJson } from '../record.js';
import type { ReportFormat } from './format.js';

/** The lines of `log --json`. */
export const jsonLinesReport: ReportFormat = {
  extension: 'jsonl',
  mediaType: 'application/x-ndjson',
  *write({ records }) {
    for (const record of records) {
      yield `${escapeHiddenInJson(auditRecordToJson(record))}\n`;
    }
  },
};
