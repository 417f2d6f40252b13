import { appendFileSync, existsSync, readFileSync, rmSync } from 'node:fs';
import type { AppendAuditEntry, AuditEntry } from '../platform/database/audit-chain.js';
import { parseJsonOrUndefined } from '../platform/json/values.js';
import { recordToChainEntry } from './record-rows.js';

const RETRY_MS = 1000;
const MAX_ENTRIES = 5000;
const MAX_CHARACTERS = 16 * 1024 * 1024;

/**
 * Entries for things that happened while the database could not be written, such as a refusal or
 * a block. They wait here until it can, with a copy in a file in case the daemon ends first.
 */
export class AuditBacklog {
  private entries: AuditEntry[];
  private characters = 0;
  private dropped = 0;
  private isCommitting = false;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly file: string,
    private readonly commit: (write: (append: AppendAuditEntry) => void) => Promise<void>,
    private readonly now: () => number,
  ) {
    this.entries = existsSync(file) ? readEntries(file) : [];
  }

  /** A full backlog only counts further entries, except those that record the user's decisions. */
  add(entry: AuditEntry): void {
    const line = JSON.stringify(entry);
    const isFull = this.entries.length >= MAX_ENTRIES || this.characters >= MAX_CHARACTERS;
    if (isFull && entry.kind !== 'approval') {
      this.dropped += 1;
      return;
    }
    this.entries.push(entry);
    this.characters += line.length;
    try {
      // The line break comes first, so that it also ends a line that a full disk cut short.
      appendFileSync(this.file, `\n${line}`, { mode: 0o600 });
    } catch {
      // The copy in memory is still committed if this daemon is still running after the fault.
    }
    this.retryLater();
  }

  /** Hands the waiting entries to `commit` before it returns, so that newer ones follow them. */
  retry(): void {
    if (this.entries.length === 0 || this.isCommitting) {
      return;
    }
    this.isCommitting = true;
    const count = this.entries.length;
    const { dropped } = this;
    const entries = [...this.entries, ...(dropped > 0 ? [this.gapEntry(dropped)] : [])];
    void this.commit((append) => entries.forEach(append))
      .then(() => this.remove(count, dropped))
      .catch(() => this.retryLater())
      .finally(() => (this.isCommitting = false));
  }

  private retryLater(): void {
    this.timer ??= setTimeout(() => {
      this.timer = undefined;
      this.retry();
    }, RETRY_MS).unref();
  }

  private remove(count: number, dropped: number): void {
    const later = this.entries.slice(count);
    this.entries = [];
    this.characters = 0;
    this.dropped -= dropped;
    try {
      rmSync(this.file, { force: true });
    } finally {
      later.forEach((entry) => this.add(entry));
    }
  }

  private gapEntry(count: number): AuditEntry {
    const detail = `${count} more refusals and events were not recorded while the database could not be written.`;
    return recordToChainEntry(
      { kind: 'refusal', decision: 'deny', reasons: ['audit-unavailable'], detail },
      this.now(),
    );
  }
}

/** Skips a line that is not an entry: it would make every commit fail. */
function readEntries(file: string): AuditEntry[] {
  return readFileSync(file, 'utf8').split('\n').map(parseJsonOrUndefined).filter(isEntry);
}

function isEntry(value: unknown): value is AuditEntry {
  const fields = new Map<string, unknown>(Object.entries(value ?? {}));
  const integers = ['time', 'record_id', 'agent_verified'];
  const fits = ([name, field]: [string, unknown]): boolean =>
    integers.includes(name)
      ? Number.isSafeInteger(field)
      : typeof field === (name === 'duration_ms' ? 'number' : 'string');
  return fields.has('kind') && fields.has('time') && [...fields].every(fits);
}
