import type { AuditRecord } from '../record.js';
import type { Filter } from '../search.js';
import type { Verdict } from '../verify.js';

/** What a report is made from. */
export interface Source {
  readonly filter: Filter;
  readonly limit: number;
  /** Milliseconds since the epoch. */
  readonly now: number;
  /** Newest first. They can be read once. */
  readonly records: Iterable<AuditRecord>;
  /** Checks the whole chain. Call it with `yield*`. */
  checkChain(): Generator<'', Verdict>;
}

export interface Format {
  readonly extension: string;
  readonly mediaType: string;
  /** Which of the matching records it has a form for. All, if absent. */
  readonly includes?: (record: AuditRecord) => boolean;
  /** The share of the work that `checkChain` is, if the format calls it. */
  readonly chainShare?: number;
  /** Yields the text in pieces. An empty piece lets progress be shown while there is no text yet. */
  write(source: Source): Generator<string>;
}
