import { escapeHiddenInJson } from '../hidden-characters.js';
import { isMcpMessageRecord, type AuditRecord } from '../record.js';
import type { AuditReportFormat } from './format.js';

/** JSON lines with the field names of Pomerium's authorize log. */
export const pomeriumReport: AuditReportFormat = {
  extension: 'pomerium.jsonl',
  mediaType: 'application/x-ndjson',
  includes: isMcpMessageRecord,
  *write({ records }) {
    for (const record of records) {
      yield `${escapeHiddenInJson(lineOf(record))}\n`;
    }
  },
};

function lineOf(record: AuditRecord): string {
  const fields = JSON.stringify({
    level: 'info',
    service: 'authorize',
    'request-id': String(record.id),
    user: record.agent ?? undefined,
    email: record.person?.email,
    'mcp-server': record.server ?? undefined,
    'mcp-method': record.method ?? undefined,
    'mcp-tool': record.tool ?? undefined,
    ...decisionFields(record),
    time: record.time,
    message: 'authorize check',
  });
  return record.method === 'tools/call' && record.arguments !== null
    ? `${fields.slice(0, -1)},"mcp-tool-parameters":${record.arguments}}`
    : fields;
}

/** Pomerium tells a request that nothing allowed from one that something denied. */
function decisionFields({ decision, reasons }: AuditRecord): object {
  if (decision === 'allow') {
    return { allow: true, 'allow-why-true': reasons, deny: false, 'deny-why-false': [] };
  }
  return reasons.includes('default-deny')
    ? { allow: false, 'allow-why-false': reasons, deny: false, 'deny-why-false': [] }
    : { allow: false, 'allow-why-false': [], deny: true, 'deny-why-true': reasons };
}
