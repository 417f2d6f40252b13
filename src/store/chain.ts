import { hash } from 'node:crypto';
import type { Database, Statement } from './database.js';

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

type Value = string | number;
export type Entry = Partial<Record<(typeof FIELDS)[number], Value>> & {
  kind: string;
  time: number;
};

export interface Head {
  id: number;
  hash: string;
}

/** What the first entry is chained to. */
export const ORIGIN: Head = { id: 0, hash: '0'.repeat(64) };

/** Released logs depend on this: it can never change. docs/audit-log.md specifies it. */
export function hashEntry(previousHash: string, row: Record<string, unknown>): string {
  return hash('sha256', previousHash + canonicalText(row));
}

/** An entry as it is hashed. */
export function canonicalText(row: Record<string, unknown>): string {
  const fields: Record<string, unknown> = {};
  for (const name of Object.keys(row).sort()) {
    if (name !== 'hash' && row[name] !== null) {
      fields[name] = row[name];
    }
  }
  return JSON.stringify(fields);
}

/**
 * The end of the audit log. It lives here, below src/audit, so that any change to the database can
 * commit together with its record.
 */
export class Chain {
  private readonly selectHead: Statement<[], { id: number | null; hash: string | null }>;
  private readonly insert: Statement<(Value | null)[]>;

  constructor(database: Database) {
    this.selectHead = database.prepare(
      `SELECT max(coalesce((SELECT seq FROM sqlite_sequence WHERE name = 'audit_log'), 0),
                  coalesce((SELECT max(id) FROM audit_log), 0)) AS id,
              (SELECT hash FROM audit_log ORDER BY id DESC LIMIT 1) AS hash`,
    );
    this.insert = database.prepare(
      `INSERT INTO audit_log (id, hash, ${FIELDS.join(', ')})
       VALUES (?, ?, ${FIELDS.map(() => '?').join(', ')})`,
    );
  }

  /** The highest id ever used, and the hash of the last entry that is there. */
  head(): Head {
    const row = this.selectHead.get();
    return { id: row?.id ?? ORIGIN.id, hash: row?.hash ?? ORIGIN.hash };
  }

  /**
   * Returns the entry's id. Call it inside a `Writer`'s transaction: the head is read afresh each
   * time, because other processes append too.
   */
  append(entry: Entry): number {
    const previous = this.head();
    const id = previous.id + 1;
    const row: Record<string, Value> = { id };
    const values = FIELDS.map((name) => {
      const value = storable(entry[name]);
      if (value !== null) {
        row[name] = value;
      }
      return value;
    });
    this.insert.run(id, hashEntry(previous.hash, row), ...values);
    return id;
  }
}

/**
 * What is hashed must be what is read back, and UTF-8 has no form for a lone surrogate. Written as
 * an escape, one keeps its meaning in the fields that hold JSON, and is legible in the others.
 */
function storable(value: Value | undefined): Value | null {
  if (typeof value === 'string') {
    return value.replace(/\p{Surrogate}/gu, (unit) => `\\u${unit.charCodeAt(0).toString(16)}`);
  }
  return value !== undefined && Number.isFinite(value) ? value : null;
}
