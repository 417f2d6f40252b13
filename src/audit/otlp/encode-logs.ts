/** Encodes entries as an `ExportLogsServiceRequest`. The field numbers are those of opentelemetry-proto. */
import { hostname } from 'node:os';
import type { OtlpConfig } from '../../config/audit-schema.js';
import { canonicalEntryJson } from '../../platform/database/audit-chain.js';
import { VERSION } from '../../platform/home/version.js';
import { ProtobufWriter } from '../../platform/network/protobuf.js';
import type { OtlpBatch } from './export-store.js';

const REQUEST = { resourceLogs: 1 };
const RESOURCE_LOGS = { resource: 1, scopeLogs: 2 };
const RESOURCE = { attributes: 1 };
const SCOPE_LOGS = { scope: 1, logRecords: 2 };
const SCOPE = { name: 1 };
const LOG_RECORD = {
  time: 1,
  severityNumber: 2,
  severityText: 3,
  body: 5,
  attributes: 6,
  observedTime: 11,
  eventName: 12,
};
const KEY_VALUE = { key: 1, value: 2 };
const ANY_VALUE = { string: 1, integer: 3, double: 4 };
const SEVERITY = { INFO: 9, WARN: 13 };

/** The columns that are also attributes, for a search without parsing the body. */
const ATTRIBUTE_COLUMNS = [
  'id',
  'hash',
  'kind',
  'record_id',
  'person',
  'agent',
  'server',
  'method',
  'tool',
  'decision',
  'outcome',
  'duration_ms',
];

/** What is omitted from each entry. `content` leaves little more than its place in the chain. */
export type OtlpOmittedFields = 'nothing' | 'arguments' | 'content';

type Row = OtlpBatch['rows'][number];
type Attributes = Readonly<Record<string, string | number | null | undefined>>;

export function encodeOtlpLogs(
  batch: OtlpBatch,
  omission: OtlpOmittedFields,
  { attributes }: OtlpConfig,
  logId: string,
): Uint8Array {
  const resource = {
    'service.name': 'mcp-firewall',
    'service.version': VERSION,
    'host.name': hostname(),
    ...attributes,
    'service.instance.id': logId,
  };
  const writeScope = (logs: ProtobufWriter): unknown =>
    logs
      .message(SCOPE_LOGS.scope, (scope) => scope.text(SCOPE.name, 'mcp-firewall.audit'))
      .repeated(SCOPE_LOGS.logRecords, batch.rows.entries(), (record, [index, row]) =>
        writeRecord(record, row, batch.rows[index - 1]?.hash ?? batch.previousHash, omission),
      );
  return new ProtobufWriter()
    .message(REQUEST.resourceLogs, (logs) =>
      logs
        .message(RESOURCE_LOGS.resource, (it) => writeAttributes(it, RESOURCE.attributes, resource))
        .message(RESOURCE_LOGS.scopeLogs, writeScope),
    )
    .finish();
}

/** The body is exactly the text that was hashed, so that the receiver can verify the chain. */
function writeRecord(
  record: ProtobufWriter,
  whole: Row,
  previousHash: string,
  omission: OtlpOmittedFields,
): void {
  const row = without(whole, omission);
  const isWhole = Object.entries(whole).every(([name, value]) => (row[name] ?? null) === value);
  const severity = row.decision === 'deny' ? 'WARN' : 'INFO';
  record
    .fixed64(LOG_RECORD.time, nanoseconds(row.time))
    .fixed64(LOG_RECORD.observedTime, nanoseconds(Date.now()))
    .integer(LOG_RECORD.severityNumber, SEVERITY[severity])
    .text(LOG_RECORD.severityText, severity)
    .text(LOG_RECORD.eventName, `mcp_firewall.${row.kind}`)
    .message(LOG_RECORD.body, (body) => body.text(ANY_VALUE.string, canonicalEntryJson(row)));
  writeAttributes(record, LOG_RECORD.attributes, {
    'log.record.uid': row.hash,
    ...Object.fromEntries(ATTRIBUTE_COLUMNS.map((name) => [`mcp_firewall.${name}`, row[name]])),
    'mcp_firewall.previous_hash': previousHash,
    'mcp_firewall.omitted': isWhole ? undefined : omission,
  });
}

function without(row: Row, omission: OtlpOmittedFields): Row {
  if (omission === 'content') {
    const { id, hash, time, kind, record_id = null, decision = null, outcome = null } = row;
    return { id, hash, time, kind, record_id, decision, outcome };
  }
  // The `grounds` column holds the paths that were among the arguments.
  return omission === 'arguments' ? { ...row, arguments: null, grounds: null } : row;
}

function writeAttributes(writer: ProtobufWriter, field: number, attributes: Attributes): void {
  for (const [key, value] of Object.entries(attributes)) {
    if (value !== null && value !== undefined) {
      writer.message(field, (pair) =>
        pair
          .text(KEY_VALUE.key, key)
          .message(KEY_VALUE.value, (any) => writeValue(any, key, value)),
      );
    }
  }
}

/** A key keeps one type, even when a duration happens to be whole. */
function writeValue(any: ProtobufWriter, key: string, value: string | number): unknown {
  if (typeof value === 'string') {
    return any.text(ANY_VALUE.string, value);
  }
  return key.endsWith('_ms')
    ? any.double(ANY_VALUE.double, value)
    : any.integer(ANY_VALUE.integer, value);
}

function nanoseconds(milliseconds: number): bigint {
  return BigInt(Math.max(0, milliseconds)) * 1_000_000n;
}
