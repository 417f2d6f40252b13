/** What the OTLP export keeps in the database: the entries to send, and each collector's progress. */
import { hash, randomUUID } from 'node:crypto';
import type { OtlpConfig } from '../../config/audit-schema.js';
import { readChainStart, type ChainPosition } from '../../platform/database/audit-chain.js';
import type { Database } from '../../platform/database/database.js';

const MAX_BATCH_CHARACTERS = 512 * 1024;

type Row = ChainPosition & { time: number; kind: string } & Record<string, string | number | null>;

/** The entries of one request, exactly as they were hashed. */
export interface OtlpBatch {
  /** The hash of the entry before the first. */
  readonly previousHash: string;
  readonly rows: readonly Row[];
}

export interface OtlpCursor {
  /** Tells this log from the others that a collector gets, and from one that replaces it. */
  readonly logId: string;
  /** The collector has accepted every entry up to this one. */
  readonly entryId: number;
  /** When it last accepted any, in milliseconds since the epoch. */
  readonly shippedAt: number | null;
  /** How many entries it accepted only with fields omitted, and the last of them. */
  readonly abridged: number;
  readonly lastAbridgedId: number | null;
}

export function readOtlpBatch(database: Database, afterId: number, limit: number): OtlpBatch {
  const select = database.prepare<[number, number], Row>(
    'SELECT * FROM audit_log WHERE id > ? ORDER BY id LIMIT ?',
  );
  const rows: Row[] = [];
  let characters = 0;
  for (const row of select.iterate(afterId, limit)) {
    rows.push(row);
    characters += Object.values(row).join('').length;
    if (characters >= MAX_BATCH_CHARACTERS) {
      break;
    }
  }
  const previous = database.prepare<[number], string>('SELECT hash FROM audit_log WHERE id = ?');
  return { previousHash: previous.pluck().get(afterId) ?? readChainStart(database).hash, rows };
}

/** The id up to which the collector has every entry. With no collector, no entry waits for one. */
export function lastExportedEntryId(database: Database, otlp: OtlpConfig | undefined): number {
  return otlp ? (readOtlpCursor(database, otlp)?.entryId ?? 0) : Infinity;
}

export function readOtlpCursor(database: Database, otlp: OtlpConfig): OtlpCursor | undefined {
  const select = database.prepare<[string], OtlpCursor>(
    `SELECT log_id AS logId, entry_id AS entryId, shipped_at AS shippedAt, abridged,
            last_abridged_id AS lastAbridgedId
     FROM shipments WHERE destination = ?`,
  );
  return select.get(destinationOf(otlp));
}

/** The cursor of a new collector, which gets the log from its oldest remaining entry. */
export function initialOtlpCursor(database: Database): OtlpCursor {
  const known = database.prepare<[], string>('SELECT log_id FROM shipments').pluck().get();
  const logId = known ?? randomUUID();
  return { logId, entryId: 0, shippedAt: null, abridged: 0, lastAbridgedId: null };
}

export function saveOtlpCursor(database: Database, otlp: OtlpConfig, cursor: OtlpCursor): void {
  const replace = database.prepare(
    `REPLACE INTO shipments (destination, log_id, entry_id, shipped_at, abridged, last_abridged_id)
     VALUES (@destination, @logId, @entryId, @shippedAt, @abridged, @lastAbridgedId)`,
  );
  replace.run({ ...cursor, destination: destinationOf(otlp) });
}

/** A URL without a path gets OTLP's default path for logs. */
export function otlpLogsUrl({ url: text }: OtlpConfig): URL {
  const url = new URL(text);
  return url.pathname === '/' ? new URL(`/v1/logs${url.search}`, url) : url;
}

/** A digest, since a URL may hold a key. */
function destinationOf(otlp: OtlpConfig): string {
  return hash('sha256', otlpLogsUrl(otlp).href);
}
