/** The directory as the rules see it: an immutable graph built from one set of exports. */

export interface DirectoryEntity {
  readonly type: string;
  /** Absent for an entity that a relationship names, and that its own export lacks. */
  readonly record?: Readonly<Record<string, unknown>>;
}

export interface DirectoryEdge {
  readonly from: DirectoryEntity;
  readonly to: DirectoryEntity;
  /** False if an end is missing, or is one of several entities with the same key. */
  readonly isCertain: boolean;
}

export interface DirectoryEntitySet {
  readonly all: readonly DirectoryEntity[];
  /** The entities with this id or key. */
  readonly find: (key: string) => readonly DirectoryEntity[];
  /** Undefined if the entity has no such value. */
  readonly attribute: (entity: DirectoryEntity, name: string) => unknown;
}

export interface DirectoryEdgeSet {
  readonly outgoing: ReadonlyMap<DirectoryEntity, readonly DirectoryEdge[]>;
  readonly incoming: ReadonlyMap<DirectoryEntity, readonly DirectoryEdge[]>;
  /** The entities whose key for the `to` end is empty. Each may link to any entity of that type. */
  readonly emptyTo: EntitiesWithEmptyForeignKey;
  /** The same for the `from` end, which only a file of pairs can leave empty. */
  readonly emptyFrom: EntitiesWithEmptyForeignKey;
}

/** By the type of the entity that the key should have named. */
export type EntitiesWithEmptyForeignKey = ReadonlyMap<string, ReadonlySet<DirectoryEntity>>;

export interface DirectoryGraph {
  /** Equal for the same exports read with the same settings. */
  readonly digest: string;
  readonly entities: ReadonlyMap<string, DirectoryEntitySet>;
  readonly relationships: ReadonlyMap<string, DirectoryEdgeSet>;
}

/** The graph, or the reason why it cannot be used. */
export type Directory = DirectoryGraph | { readonly problem: string };

/** Why a snippet is neither true nor false. The text quotes no value of a call or an export. */
export interface IndeterminateCause {
  readonly code: 'unavailable' | 'entity-missing' | 'fact-missing' | 'too-much-work';
  readonly text: string;
}

/** Identifies the graph in an audit record, which holds no copy of the exports. */
export function digestOfDirectory(directory: Directory | symbol | undefined): string {
  return typeof directory === 'object' && 'digest' in directory ? directory.digest : 'unusable';
}
