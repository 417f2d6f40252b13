import { EventEmitter } from 'node:events';
import { INSTRUCTIONS_PIN_NAME, type PinnedDefinition } from './definitions.js';
import type { StoredPinChange, PinChangeKind, Pin, PinStore } from './pin-store.js';

/** Marks that agents of some capabilities have been shown the list, even an empty one. */
const LISTED = '(listed)';
/** The prefix of the audience of a pin that the user accepted. Such a pin holds for every client. */
const ACCEPTED = 'accepted ';
/** A server that invents names without end gets no more rows than this. The rest are withheld all the same. */
const MAX_CHANGES = 1000;

/** What a client declared. Pins are kept for each set, under the key that the database calls `audience`. */
export interface ClientCapabilities {
  readonly capabilities: string;
  readonly hasSession: boolean;
}

export interface PendingPinChange extends StoredPinChange {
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
    client: ClientCapabilities,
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
    client: ClientCapabilities,
    definition: PinnedDefinition,
  ): PinChangeKind | undefined {
    return compare(
      definition,
      this.store.pinsOf(server).pins.get(definition.item) ?? [],
      client,
      false,
    );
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
function keyOf({ capabilities, hasSession }: ClientCapabilities): string {
  return `${hasSession ? 'session' : 'stateless'}: ${capabilities}`;
}

function compare(
  { digest, core, hasInvisible }: PinnedDefinition,
  pins: readonly Pin[],
  client: ClientCapabilities,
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
