import type { Database } from '../store/database.js';
import { Writer } from '../store/writer.js';

/** "Block everything". It is stored, so that a restart does not lift it. */
export class Blockade {
  isOn: boolean;
  private readonly writer: Writer;

  constructor(private readonly database: Database) {
    this.writer = new Writer(database);
    this.isOn =
      database.prepare("SELECT 1 FROM switches WHERE name = 'blocked'").get() !== undefined;
  }

  /** It holds from now on even if it cannot be stored. */
  raise(): void {
    this.isOn = true;
    this.writer.write(() =>
      this.database.exec("INSERT OR IGNORE INTO switches VALUES ('blocked')"),
    );
  }

  lift(): void {
    this.writer.write(() => this.database.exec("DELETE FROM switches WHERE name = 'blocked'"));
    this.isOn = false;
  }
}
