import type { AuditRecord } from '../record.js';
import type { AuditFilter } from '../search/search.js';
import type { ChainVerification } from '../verify.js';

/** What a report is made from. */
export interface AuditReportInput {
  readonly filter: AuditFilter;
  readonly limit: number;
  /** Milliseconds since the epoch. */
  readonly now: number;
  /** Newest first. They can be read once. */
  readonly records: Iterable<AuditRecord>;
  /** Checks the whole chain. Call it with `yield*`. */
  checkChain(): Generator<'', ChainVerification>;
}

export interface AuditReportFormat {
  readonly extension: string;
  readonly mediaType: string;
  /** Which of the matching records the format can express. All, if absent. */
  readonly includes?: (record: AuditRecord) => boolean;
  /** The share of the work that `checkChain` is, if the format calls it. */
  readonly chainShare?: number;
  /** Yields the text in pieces. An empty piece lets progress be shown while there is no text yet. */
  write(source: AuditReportInput): Generator<string>;
}
