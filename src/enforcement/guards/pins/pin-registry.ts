import { hash } from 'node:crypto';
import { EventEmitter } from 'node:events';
import type { Database } from '../../../platform/database/database.js';
import { DatabaseWriter } from '../../../platform/database/writer.js';
import { isObject, stringsIn } from '../../../platform/json/values.js';

/** A tool's definition, or a server's instructions, in the one form in which it is pinned. */

/** Stands for the instructions where a tool's name would. No tool can be called this. */
export const INSTRUCTIONS_PIN_NAME = '';

const CORE_FIELDS = ['name', 'title', 'description', 'inputSchema', 'annotations'];

/** Invisible characters of ordinary text: joiners in emoji and in scripts that use them, and emoji selectors. */
const ORDINARY =
  /(?<=\p{Emoji}|[\p{sc=Arabic}\p{sc=Devanagari}\p{sc=Bengali}\p{sc=Malayalam}\p{sc=Sinhala}])(?:[\uFE0E\uFE0F]\u200D?|[\u200C\u200D])|[\t\n\r]/gu;
const INVISIBLE = /[\p{Cc}\p{Cf}\p{Default_Ignorable_Code_Point}]/u;

export interface PinnedDefinition {
  readonly item: string;
  /** Indented JSON with sorted keys, or the instructions themselves: fit for a diff by lines. */
  readonly text: string;
  readonly digest: string;
  /** The digest without the output schema, which a server, or a bridge, may fit to the agent's revision. */
  readonly core: string;
  readonly hasInvisible: boolean;
}

/** A listed definition is one object until the next list, so each is digested once. */
const known = new WeakMap<object, PinnedDefinition>();

export function definitionOfTool(
  tool: Readonly<Record<string, unknown>>,
  hasOutputSchema: boolean,
): PinnedDefinition {
  const cached = known.get(tool);
  if (cached) {
    return cached;
  }
  const core = Object.fromEntries(CORE_FIELDS.map((field) => [field, tool[field]]));
  const whole = { ...core, outputSchema: hasOutputSchema ? tool.outputSchema : undefined };
  const text = sorted(whole);
  const name = typeof tool.name === 'string' ? tool.name : '';
  const definition = {
    // Reserved pin names are empty or start with a bracket, so such a tool name is escaped.
    item: /^[^(]/.test(name) ? name : `(${JSON.stringify(name)})`,
    text,
    digest: hash('sha256', text),
    core: hash('sha256', sorted(core)),
    hasInvisible: stringsIn(whole).some(hasInvisible),
  };
  known.set(tool, definition);
  return definition;
}

export function definitionOfInstructions(text: string): PinnedDefinition {
  const digest = hash('sha256', text);
  const item = INSTRUCTIONS_PIN_NAME;
  return { item, text, digest, core: digest, hasInvisible: hasInvisible(text) };
}

function hasInvisible(text: string): boolean {
  return INVISIBLE.test(text.replace(ORDINARY, ''));
}

function sorted(value: object): string {
  const sortKeys = (_: string, inner: unknown): unknown =>
    isObject(inner)
      ? Object.fromEntries(Object.entries(inner).sort(([a], [b]) => (a < b ? -1 : 1)))
      : inner;
  return JSON.stringify(value, sortKeys, 2);
}

/** Marks that agents of some capabilities have been shown the list, even an empty one. */
const LISTED = '(listed)';
/** The prefix of the audience of a pin that the user accepted. Such a pin holds for every client. */
const ACCEPTED = 'accepted ';
/** A server that invents names without end gets no more rows than this. The rest are withheld all the same. */
const MAX_CHANGES = 1000;

/** What a client declared. Pins are kept for each set, under the key that the database calls `audience`. */
export interface DeclaredClientCapabilities {
  readonly capabilities: string;
  readonly hasSession: boolean;
}

interface PendingPinChange extends StoredPinChange {
  /** The pinned definition that it would replace. */
  readonly before: string | undefined;
}

/** The definitions that were pinned at each server's first connection, and the changes that await review. */
export class PinRegistry {
  readonly events = new EventEmitter<{ flagged: [StoredPinChange]; accepted: [server: string] }>();

  constructor(
    private readonly store: PinStore,
    private readonly now: () => number,
  ) {}

  /**
   * Compares a server's whole list of tools, or its instructions, with the pins. Gives what is
   * wrong with each definition, if anything. The first time that a server is listed
   * for a set of client capabilities, its new tools are pinned.
   */
  review(
    server: string,
    client: DeclaredClientCapabilities,
    definitions: readonly PinnedDefinition[],
  ): (PinChangeKind | undefined)[] {
    const audience = keyOf(client);
    const { capabilities } = client;
    const { pins, changes } = this.store.pinsOf(server);
    const isInstructions = definitions[0]?.item === INSTRUCTIONS_PIN_NAME;
    const isFirstListing =
      isInstructions || !pins.get(LISTED)?.some((pin) => pin.audience === capabilities);
    const kinds = definitions.map((definition) => {
      // A change that awaits review is not pinned just because another kind of client has connected.
      const waiting = changes.get(definition.item)?.kind;
      const mayPinNew = isFirstListing && waiting !== 'new' && waiting !== 'invisible';
      return compare(definition, pins.get(definition.item) ?? [], client, mayPinNew);
    });

    const pin: Pin[] =
      isFirstListing && !isInstructions
        ? [{ item: LISTED, audience: capabilities, digest: '', core: '', text: '' }]
        : [];
    const flag = new Map<string, StoredPinChange>();
    const faulty = new Set<string>();
    definitions.forEach(({ item, text, digest, core }, index) => {
      const kind = kinds[index];
      if (kind) {
        faulty.add(item);
      }
      if (kind && changes.get(item)?.digest !== digest && changes.size + flag.size < MAX_CHANGES) {
        flag.set(item, { server, item, audience, text, digest, core, kind, time: this.now() });
      } else if (!kind && !pins.get(item)?.some((each) => each.audience === audience)) {
        pin.push({ item, audience, text, digest, core });
      }
    });
    // A change that the server has taken back needs no answer.
    const unflag = [...changes.values()]
      .filter(
        (change) =>
          change.audience === audience &&
          (change.item === INSTRUCTIONS_PIN_NAME) === isInstructions &&
          !faulty.has(change.item),
      )
      .map(({ item }) => item);

    if (pin.length + flag.size + unflag.length > 0) {
      this.store.update(server, { pin, flag: [...flag.values()], unflag });
      flag.forEach((change) => this.events.emit('flagged', change));
    }
    return kinds;
  }

  /** For one tool of a list that has been reviewed. */
  check(
    server: string,
    client: DeclaredClientCapabilities,
    definition: PinnedDefinition,
  ): PinChangeKind | undefined {
    const pins = this.store.pinsOf(server).pins.get(definition.item) ?? [];
    return compare(definition, pins, client, false);
  }

  hasListed(server: string): boolean {
    return this.store.pinsOf(server).pins.has(LISTED);
  }

  hasSeen(server: string, item: string): boolean {
    const { pins, changes } = this.store.pinsOf(server);
    return pins.has(item) || changes.has(item);
  }

  /** The digest of the definition that awaits review under this name, if one does. */
  pendingDigest(server: string, item: string): string | undefined {
    return this.store.pinsOf(server).changes.get(item)?.digest;
  }

  pending(server: string): PendingPinChange[] {
    const { pins, changes } = this.store.pinsOf(server);
    return Array.from(changes.values(), (change) => {
      const known = change.kind === 'changed' ? (pins.get(change.item) ?? []) : [];
      return {
        ...change,
        before: (known.find(({ audience }) => audience === change.audience) ?? known[0])?.text,
      };
    });
  }

  /**
   * What is accepted replaces the definition that its audience had, so going back is a change too.
   * Another audience's own variant stays, or two kinds of agent would unpin each other for ever.
   */
  accept(server: string, accepted: readonly StoredPinChange[]): void {
    const { pins } = this.store.pinsOf(server);
    const unpin = accepted.flatMap(({ item, audience }) => {
      const known = pins.get(item) ?? [];
      const replaced = known.find((pin) => pin.audience === audience);
      return known.filter(({ core }) => core === replaced?.core);
    });
    const pin = accepted.flatMap((change) => [
      change,
      { ...change, audience: ACCEPTED + change.audience },
    ]);
    this.store.update(server, { unpin, pin, unflag: accepted.map(({ item }) => item) });
    this.events.emit('accepted', server);
  }
}

/** A stateless client may be shown another output schema than one with a session, so each has its own pins. */
function keyOf({ capabilities, hasSession }: DeclaredClientCapabilities): string {
  return `${hasSession ? 'session' : 'stateless'}: ${capabilities}`;
}

function compare(
  { digest, core, hasInvisible }: PinnedDefinition,
  pins: readonly Pin[],
  client: DeclaredClientCapabilities,
  mayPinNew: boolean,
): PinChangeKind | undefined {
  const isAccepted = ({ audience }: Pin): boolean => audience.startsWith(ACCEPTED);
  const own = pins.find(({ audience }) => audience === keyOf(client));
  if (pins.some((pin) => pin.digest === digest && (pin === own || isAccepted(pin)))) {
    return undefined;
  }
  const alike = pins.filter((pin) => pin.core === core);
  if (own || (pins.length > 0 && alike.length === 0)) {
    return 'changed';
  }
  if (hasInvisible) {
    return 'invisible';
  }
  // A tool that was pinned only for clients with other capabilities is still new for this one.
  const otherEra = keyOf({ ...client, hasSession: !client.hasSession });
  const isOld = alike.some((pin) => isAccepted(pin) || pin.audience === otherEra);
  return mayPinNew || isOld ? undefined : 'new';
}

export function describePinChange({ item, kind }: Pick<StoredPinChange, 'item' | 'kind'>): string {
  const what =
    item === INSTRUCTIONS_PIN_NAME
      ? "The server's instructions"
      : `The definition of ${JSON.stringify(item.slice(0, 200))}`;
  const wrong = {
    changed: 'changed since it was pinned',
    new: 'appeared after the server was pinned',
    invisible: 'came with invisible characters',
  };
  return `${what} ${wrong[kind]}.`;
}

interface Pin extends Omit<PinnedDefinition, 'hasInvisible'> {
  /** The capabilities of the client that was shown it. */
  readonly audience: string;
}

type PinChangeKind = 'changed' | 'new' | 'invisible';

/** A definition that awaits the user's review. */
interface StoredPinChange extends Pin {
  readonly server: string;
  readonly kind: PinChangeKind;
  readonly time: number;
}

/** One server's pins and changes, by item. */
interface ServerPins {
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
