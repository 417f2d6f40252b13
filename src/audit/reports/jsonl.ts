import { escapeHiddenInJson } from '../hidden-characters.js';
import { auditRecordToJson } from '../record.js';
import type { AuditReportFormat } from './format.js';

/** The lines of `log --json`. */
export const jsonLinesReport: AuditReportFormat = {
  extension: 'jsonl',
  mediaType: 'application/x-ndjson',
  *write({ records }) {
    for (const record of records) {
      yield `${escapeHiddenInJson(auditRecordToJson(record))}\n`;
    }
  },
};
