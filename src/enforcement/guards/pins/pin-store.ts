import type { Database } from '../../../platform/database/database.js';
import { DatabaseWriter } from '../../../platform/database/writer.js';
import type { PinnedDefinition } from './definitions.js';

export interface Pin extends Omit<PinnedDefinition, 'hasInvisible'> {
  /** The capabilities of the client that was shown it. */
  readonly audience: string;
}

export type PinChangeKind = 'changed' | 'new' | 'invisible';

/** A definition that awaits the user's review. */
export interface StoredPinChange extends Pin {
  readonly server: string;
  readonly kind: PinChangeKind;
  readonly time: number;
}

/** One server's pins and changes, by item. */
export interface ServerPins {
  readonly pins: Map<string, Pin[]>;
  readonly changes: Map<string, StoredPinChange>;
}

/** The pins in the database, with a copy in memory for the path of each call. Only the daemon writes them. */
export class PinStore {
  private readonly servers = new Map<string, ServerPins>();
  private readonly writer: DatabaseWriter;

  constructor(private readonly database: Database) {
    this.writer = new DatabaseWriter(database);
  }

  pinsOf(server: string): ServerPins {
    const pins = this.servers.get(server) ?? this.read(server);
    this.servers.set(server, pins);
    return pins;
  }

  /** Does all or nothing of one server's edits. */
  update(
    server: string,
    edits: {
      pin?: readonly Pin[];
      unpin?: readonly Pin[];
      flag?: readonly StoredPinChange[];
      unflag?: readonly string[];
    },
  ): void {
    const run = (sql: string, rows: readonly object[] = []): void => {
      const statement = this.database.prepare(sql);
      rows.forEach((row) => statement.run({ ...row, server }));
    };
    const named = (items: readonly string[] = []): object[] => items.map((item) => ({ item }));
    this.writer.write(() => {
      run(
        'DELETE FROM pins WHERE server = @server AND item = @item AND audience = @audience',
        edits.unpin,
      );
      run(
        'INSERT OR REPLACE INTO pins VALUES (@server, @item, @audience, @digest, @core, @text)',
        edits.pin,
      );
      run('DELETE FROM pin_changes WHERE server = @server AND item = @item', named(edits.unflag));
      run(
        'INSERT OR REPLACE INTO pin_changes VALUES (@server, @item, @audience, @digest, @core, @text, @kind, @time)',
        edits.flag,
      );
    });
    this.servers.delete(server);
  }

  private read(server: string): ServerPins {
    const pins = new Map<string, Pin[]>();
    for (const pin of this.database
      .prepare<[string], Pin>('SELECT * FROM pins WHERE server = ?')
      .all(server)) {
      pins.set(pin.item, [...(pins.get(pin.item) ?? []), pin]);
    }
    const changes = this.database
      .prepare<[string], StoredPinChange>(
        'SELECT * FROM pin_changes WHERE server = ? ORDER BY item',
      )
      .all(server);
    return { pins, changes: new Map(changes.map((change) => [change.item, change])) };
  }
}
