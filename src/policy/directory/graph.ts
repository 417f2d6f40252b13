/** The directory as the rules see it: one reading of the exports, which never changes. */

export interface Entity {
  readonly type: string;
  /** Absent for an entity that a relationship names, and that its own export lacks. */
  readonly record?: Readonly<Record<string, unknown>>;
}

export interface Link {
  readonly from: Entity;
  readonly to: Entity;
  /** False if an end is missing, or is one of several entities with the same key. */
  readonly isSure: boolean;
}

export interface EntitySet {
  readonly all: readonly Entity[];
  /** Those with this id or key. */
  readonly find: (key: string) => readonly Entity[];
  /** Undefined if the entity has no such value. */
  readonly attribute: (entity: Entity, name: string) => unknown;
}

export interface LinkSet {
  readonly outgoing: ReadonlyMap<Entity, readonly Link[]>;
  readonly incoming: ReadonlyMap<Entity, readonly Link[]>;
  /** The entities whose key for the `to` end is empty. Each may lead to any entity of that type. */
  readonly emptyTo: EmptyKeys;
  /** The same for the `from` end, which only a file of pairs can leave empty. */
  readonly emptyFrom: EmptyKeys;
}

/** By the type of the entity that the key should have named. */
export type EmptyKeys = ReadonlyMap<string, ReadonlySet<Entity>>;

export interface Graph {
  /** The same for the same exports, read with the same settings. */
  readonly digest: string;
  readonly entities: ReadonlyMap<string, EntitySet>;
  readonly relationships: ReadonlyMap<string, LinkSet>;
}

/** The graph, or why there is none to trust. */
export type Directory = Graph | { readonly problem: string };

/** Why a snippet can be called neither true nor false. Its text quotes no value of a call or an export. */
export interface Doubt {
  readonly code: 'unavailable' | 'entity-missing' | 'fact-missing' | 'too-much-work';
  readonly text: string;
}

/** For the log, which keeps no copy of the exports and yet must tell one reading from another. */
export function digestOfDirectory(directory: Directory | symbol | undefined): string {
  return typeof directory === 'object' && 'digest' in directory ? directory.digest : 'unusable';
}
