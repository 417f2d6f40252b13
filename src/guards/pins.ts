import { EventEmitter } from 'node:events';
import { INSTRUCTIONS, type Definition } from './definitions.js';
import type { Change, ChangeKind, Pin, PinStore } from './pin-store.js';

/** Marks that agents of some capabilities have been shown the list, even an empty one.  */
const LISTED = '(listed)';
/** A server that invents names without end gets no more rows than this. The rest are withheld all the same. */
const MAX_CHANGES = 1000;

/** A kind of agent, to which a server may offer other tools than to the next. */
export interface Audience {
  readonly capabilities: string;
  readonly hasSession: boolean;
}

export interface PendingChange extends Change {
  /** The pinned definition that it would replace. */
  readonly before: string | undefined;
}

/** What servers said of themselves at first sight, and what they say differently now. */
export class Pins {
  readonly events = new EventEmitter<{ flagged: [Change]; accepted: [server: string] }>();

  constructor(
    private readonly store: PinStore,
    private readonly now: () => number,
  ) {}

  /**
   * Compares a server's whole list of tools, or its instructions, with the pins. Gives what is
   * wrong with each definition, if anything. At an audience's first sight, new names are pinned.
   */
  review(
    server: string,
    agent: Audience,
    definitions: readonly Definition[],
  ): (ChangeKind | undefined)[] {
    const audience = keyOf(agent);
    const { capabilities } = agent;
    const { pins, changes } = this.store.boardOf(server);
    const isInstructions = definitions[0]?.item === INSTRUCTIONS;
    const isFirstSight =
      isInstructions || !pins.get(LISTED)?.some((pin) => pin.audience === capabilities);
    const kinds = definitions.map((definition) =>
      compare(definition, pins.get(definition.item) ?? [], audience, isFirstSight),
    );

    const pin: Pin[] =
      isFirstSight && !isInstructions
        ? [{ item: LISTED, audience: capabilities, digest: '', core: '', text: '' }]
        : [];
    const flag = new Map<string, Change>();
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
          (change.item === INSTRUCTIONS) === isInstructions &&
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
  check(server: string, agent: Audience, definition: Definition): ChangeKind | undefined {
    return compare(
      definition,
      this.store.boardOf(server).pins.get(definition.item) ?? [],
      keyOf(agent),
      false,
    );
  }

  hasListed(server: string): boolean {
    return this.isPinned(server, LISTED);
  }

  isPinned(server: string, item: string): boolean {
    return this.store.boardOf(server).pins.has(item);
  }

  pending(server: string): PendingChange[] {
    const { pins, changes } = this.store.boardOf(server);
    return Array.from(changes.values(), (change) => {
      const known = pins.get(change.item) ?? [];
      return {
        ...change,
        before: (known.find(({ audience }) => audience === change.audience) ?? known[0])?.text,
      };
    });
  }

  /** What is accepted replaces every older pin of the same name, so going back is a change too. */
  accept(server: string, accepted: readonly Change[]): void {
    const items = accepted.map(({ item }) => item);
    const pin = accepted.map(({ item, audience, text, digest, core }) => ({
      item,
      audience,
      text,
      digest,
      core,
    }));
    this.store.update(server, { unpin: items, pin, unflag: items });
    this.events.emit('accepted', server);
  }
}

/** Another era may be shown another output schema, but it is no reason for other tools. */
function keyOf({ capabilities, hasSession }: Audience): string {
  return `${hasSession ? 'session' : 'stateless'}: ${capabilities}`;
}

function compare(
  definition: Definition,
  pins: readonly Pin[],
  audience: string,
  isFirstSight: boolean,
): ChangeKind | undefined {
  const own = pins.find((pin) => pin.audience === audience);
  if (own ? own.digest === definition.digest : pins.some(({ core }) => core === definition.core)) {
    return undefined;
  }
  if (pins.length > 0) {
    return 'changed';
  }
  if (definition.hasInvisible) {
    return 'invisible';
  }
  return isFirstSight ? undefined : 'new';
}

export function describeChange({ item, kind }: Pick<Change, 'item' | 'kind'>): string {
  const what =
    item === INSTRUCTIONS
      ? "The server's instructions"
      : `The definition of ${JSON.stringify(item.slice(0, 200))}`;
  const wrong = {
    changed: 'changed since it was pinned',
    new: 'appeared after the server was pinned',
    invisible: 'came with invisible characters',
  };
  return `${what} ${wrong[kind]}.`;
}
