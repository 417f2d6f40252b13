/** The hash chain of the `audit_log` table: how entries are hashed and appended. */
import { hash } from 'node:crypto';
import type { Database, SqlStatement } from './database.js';
import { DatabaseFileMonitor } from './file-monitor.js';

/** The columns of `audit_log` that the writer of an entry fills in. */
const FIELDS = [
  'agent',
  'agent_verified',
  'approval',
  'arguments',
  'client',
  'cut',
  'decision',
  'detail',
  'duration_ms',
  'grounds',
  'kind',
  'method',
  'outcome',
  'person',
  'policy_version',
  'profiles',
  'project',
  'reasons',
  'record_id',
  'rules',
  'sender',
  'server',
  'simulated',
  'time',
  'tool',
] as const;

/** In the order in which they are hashed. */
const COLUMNS = ['id' as const, ...FIELDS].sort();

type Value = string | number;
export type AuditEntry = Partial<Record<(typeof FIELDS)[number], Value>> & {
  kind: string;
  time: number;
};

export type AppendAuditEntry = (entry: AuditEntry) => number;

export interface ChainPosition {
  id: number;
  hash: string;
}

/** What the first entry is chained to. */
export const AUDIT_CHAIN_ORIGIN: ChainPosition = { id: 0, hash: '0'.repeat(64) };

/** The last entry that retention has removed. It moves up to the prune point in batches. */
export function readChainStart(database: Database): ChainPosition {
  const select = database.prepare<[], ChainPosition>('SELECT id, hash FROM audit_start');
  return select.get() ?? AUDIT_CHAIN_ORIGIN;
}

/** The entries up to this one may be removed, according to the `retention` record `recordId`. */
type PrunePoint = ChainPosition & { recordId: number };

export function readPrunePoint(database: Database): PrunePoint | undefined {
  const sql = 'SELECT id, hash, record_id AS recordId FROM audit_cut';
  return database.prepare<[], PrunePoint>(sql).get();
}

/** Released logs depend on this: it can never change. docs/records.md specifies it. */
export function hashAuditEntry(previousHash: string, row: Record<string, unknown>): string {
  return hash('sha256', previousHash + canonicalEntryJson(row));
}

/** The text of an entry that is hashed: its fields that are not null, sorted by name. */
export function canonicalEntryJson(row: Record<string, unknown>): string {
  const names = Object.keys(row)
    .filter((name) => name !== 'hash')
    .sort();
  const values = names.map((name) => row[name]);
  return textOf(names, values);
}

/** A JSON object of the values that are not null. */
function textOf(names: readonly string[], values: readonly unknown[]): string {
  const members: Record<string, unknown> = {};
  names.forEach((name, index) => {
    if ((values[index] ?? null) !== null) {
      members[name] = values[index];
    }
  });
  return JSON.stringify(members);
}

/**
 * Appends to the audit log. It is here rather than in src/audit, so that any change to the database
 * can commit together with its record.
 */
export class AuditChain {
  private readonly selectHead: SqlStatement<[], [id: number, hash: string | null]>;
  private readonly insert: SqlStatement<(Value | null)[]>;

  constructor(private readonly database: Database) {
    this.selectHead = database.prepare(
      `SELECT max(coalesce((SELECT seq FROM sqlite_sequence WHERE name = 'audit_log'), 0),
                  coalesce((SELECT max(id) FROM audit_log), 0)),
              (SELECT hash FROM audit_log ORDER BY id DESC LIMIT 1)`,
    );
    this.selectHead.raw();
    this.insert = database.prepare(
      `INSERT INTO audit_log (hash, ${COLUMNS.join(', ')})
       VALUES (?, ${COLUMNS.map(() => '?').join(', ')})`,
    );
  }

  /** The highest id ever used, and the hash of the last entry that is there. */
  head(): ChainPosition {
    const row = this.selectHead.get();
    return { id: row?.[0] ?? AUDIT_CHAIN_ORIGIN.id, hash: row?.[1] ?? AUDIT_CHAIN_ORIGIN.hash };
  }

  /** Returns the entry's id. Call it inside a `DatabaseWriter`'s transaction. */
  append(entry: AuditEntry): number {
    return this.extend()(entry);
  }

  /** Returns an `append` that is valid for this transaction only, since other processes append too. */
  extend(): AppendAuditEntry {
    let previous = this.head();
    const monitor = DatabaseFileMonitor.find(this.database);
    return (entry) => {
      const id = previous.id + 1;
      const values = COLUMNS.map((name) => (name === 'id' ? id : storable(entry[name])));
      const entryHash = hash('sha256', previous.hash + textOf(COLUMNS, values));
      this.insert.run(entryHash, ...values);
      previous = { id, hash: entryHash };
      if (monitor) {
        monitor.appendedId = id;
      }
      return id;
    };
  }
}

/**
 * What is hashed must be what is read back, and UTF-8 has no form for a lone surrogate. Written as
 * an escape, one keeps its meaning in the fields that hold JSON, and is legible in the others.
 */
function storable(value: Value | undefined): Value | null {
  if (typeof value === 'string') {
    return value.isWellFormed()
      ? value
      : value.replace(/\p{Surrogate}/gu, (unit) => `\\u${unit.charCodeAt(0).toString(16)}`);
  }
  return value !== undefined && Number.isFinite(value) ? value : null;
}
