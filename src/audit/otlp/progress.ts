/** How far the log has been shipped to each collector. */
import { hash, randomUUID } from 'node:crypto';
import type { OtlpConfig } from '../../config/audit-schema.js';
import type { Database } from '../../platform/database/database.js';

export interface ExportProgressRow {
  /** Tells this log from the others that a collector gets, and from one that replaces it. */
  readonly logId: string;
  /** The collector has taken every entry up to this one. */
  readonly entryId: number;
  /** When it last took any, in milliseconds since the epoch. */
  readonly shippedAt: number | null;
  /** How many it took only with a part left out, and the last of them. */
  readonly abridged: number;
  readonly lastAbridgedId: number | null;
}

/** The id up to which the collector has every entry. With no collector, no entry waits for one. */
export function lastExportedEntryId(database: Database, otlp: OtlpConfig | undefined): number {
  return otlp ? (readExportProgress(database, otlp)?.entryId ?? 0) : Infinity;
}

export function readExportProgress(
  database: Database,
  otlp: OtlpConfig,
): ExportProgressRow | undefined {
  const select = database.prepare<[string], ExportProgressRow>(
    `SELECT log_id AS logId, entry_id AS entryId, shipped_at AS shippedAt, abridged,
            last_abridged_id AS lastAbridgedId
     FROM shipments WHERE destination = ?`,
  );
  return select.get(destinationOf(otlp));
}

/** A new collector gets the log from the first entry that it still has. */
export function initialExportProgress(database: Database): ExportProgressRow {
  const known = database.prepare<[], string>('SELECT log_id FROM shipments').pluck().get();
  const logId = known ?? randomUUID();
  return { logId, entryId: 0, shippedAt: null, abridged: 0, lastAbridgedId: null };
}

export function saveExportProgress(
  database: Database,
  otlp: OtlpConfig,
  progress: ExportProgressRow,
): void {
  const replace = database.prepare(
    `REPLACE INTO shipments (destination, log_id, entry_id, shipped_at, abridged, last_abridged_id)
     VALUES (@destination, @logId, @entryId, @shippedAt, @abridged, @lastAbridgedId)`,
  );
  replace.run({ ...progress, destination: destinationOf(otlp) });
}

/** A URL without a path gets the one that OTLP has for logs. */
export function otlpLogsUrl({ url: text }: OtlpConfig): URL {
  const url = new URL(text);
  return url.pathname === '/' ? new URL(`/v1/logs${url.search}`, url) : url;
}

/** A digest, since a URL may hold a key. */
function destinationOf(otlp: OtlpConfig): string {
  return hash('sha256', otlpLogsUrl(otlp).href);
}
