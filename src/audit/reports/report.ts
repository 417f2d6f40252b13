import type { Database } from '../../store/database.js';
import { readStart } from '../../store/start.js';
import type { AuditRecord } from '../record.js';
import { idsOfPeriod, type Filter } from '../search.js';
import { streamRecords } from '../stream-records.js';
import { walkChain, type Verdict } from '../verify.js';
import type { Format, Source } from './format.js';
import { FORMATS, type FormatName } from './formats.js';

const CHUNK_CHARACTERS = 64 * 1024;
const CHUNK_MS = 100;

export interface Order {
  format: FormatName;
  filter: Filter;
  limit?: number;
}

export interface Chunk {
  /** May be empty. */
  text: string;
  /** How many have been read so far. */
  records: number;
  /** From 0 to 1. Only the last chunk has 1. */
  progress: number;
}

/** A report in chunks. Nothing is read before it is asked for, so a slow reader costs no memory. */
export function* writeReport(database: Database, order: Order, now: number): Generator<Chunk> {
  const format = FORMATS[order.format];
  const reading = new Reading(database, format, order.filter, order.limit ?? Infinity, now);

  let text = '';
  let due = performance.now() + CHUNK_MS;
  for (const piece of format.write(reading)) {
    text += piece;
    if (text.length >= CHUNK_CHARACTERS || performance.now() >= due) {
      yield { text, records: reading.count, progress: Math.min(reading.progress, 0.99) };
      text = '';
      due = performance.now() + CHUNK_MS;
    }
  }
  yield { text, records: reading.count, progress: 1 };
}

/** Feeds a format, and keeps track of how far it has come. */
class Reading implements Source {
  readonly records = this.read();
  count = 0;
  private recordsDone = 0;
  private chainDone = 0;

  constructor(
    private readonly database: Database,
    private readonly format: Format,
    readonly filter: Filter,
    readonly limit: number,
    readonly now: number,
  ) {}

  get progress(): number {
    const { chainShare = 0 } = this.format;
    return this.recordsDone * (1 - chainShare) + this.chainDone * chainShare;
  }

  *checkChain(): Generator<'', Verdict> {
    const walk = walkChain(this.database);
    let step = walk.next();
    while (!step.done) {
      this.chainDone = step.value;
      yield '';
      step = walk.next();
    }
    return step.value;
  }

  /** Counting the matches first would double the work, so progress goes by their ids. */
  private *read(): Generator<AuditRecord> {
    const { firstId } = idsOfPeriod(this.database, this.filter);
    const lowestId = Math.max(firstId, readStart(this.database).id);
    let highestId: number | undefined;
    for (const record of streamRecords(this.database, this.filter, Infinity)) {
      highestId ??= record.id;
      if (this.format.includes?.(record) ?? true) {
        this.count += 1;
        const idsDone = (highestId - record.id) / Math.max(highestId - lowestId, 1);
        this.recordsDone = Math.max(idsDone, this.count / this.limit);
        yield record;
      }
      if (this.count >= this.limit) {
        break;
      }
    }
    this.recordsDone = 1;
  }
}
