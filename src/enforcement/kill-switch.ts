import { existsSync, rmSync, writeFileSync } from 'node:fs';
import type { Database } from '../store/database.js';
import { Writer } from '../store/writer.js';

/**
 * "Block everything". It is stored both as a file and in the database, and either one keeps it on.
 * So a restart does not lift it, even if the database was locked or has been replaced.
 */
export class KillSwitch {
  isOn: boolean;
  private readonly writer: Writer;

  constructor(
    private readonly database: Database,
    private readonly file: string,
  ) {
    this.writer = new Writer(database);
    this.isOn =
      existsSync(file) ||
      database.prepare("SELECT 1 FROM switches WHERE name = 'blocked'").get() !== undefined;
  }

  /** Takes effect at once. Returns whether it could also be stored. */
  raise(): boolean {
    this.isOn = true;
    const insert = (): unknown =>
      this.database.exec("INSERT OR IGNORE INTO switches VALUES ('blocked')");
    return [
      succeeds(() => writeFileSync(this.file, '', { mode: 0o600 })),
      succeeds(() => this.writer.writeWithoutWaiting(insert)),
    ].includes(true);
  }

  lift(): void {
    this.writer.write(() => this.database.exec("DELETE FROM switches WHERE name = 'blocked'"));
    rmSync(this.file, { force: true });
    this.isOn = false;
  }
}

function succeeds(work: () => unknown): boolean {
  try {
    work();
    return true;
  } catch {
    return false;
  }
}
