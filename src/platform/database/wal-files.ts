/**
 * The `-wal` and `-shm` files that a connection has open, read beside SQLite to see whether a commit
 * would outlive the process. https://sqlite.org/walformat.html specifies both.
 */
import { ftruncateSync, readSync, writeSync } from 'node:fs';
import { endianness } from 'node:os';
import { holdFileOpen, fileSizeAtPath, openFileSize, type OpenFileHandle } from './open-file.js';

const WAL = { headerBytes: 32, salt: 16 };
const FRAME = { headerBytes: 24, salt: 8 };
const INDEX = { headerBytes: 48, frames: 16, salt: 32, backfilled: 96, version: 3_007_000 };
const INDEX_BLOCK = { bytes: 32_768, frames: 4062 };
const SALT_BYTES = 8;

/** What the header of the `-shm` file says about the WAL. */
interface Index {
  readonly frames: number;
  /** How many of the frames a checkpoint has copied into the database. */
  readonly backfilled: number;
  /** Changes each time that the WAL starts again from its first frame. */
  readonly salt: bigint;
}

const header = Buffer.alloc(INDEX.backfilled + 4);
const salt = Buffer.alloc(SALT_BYTES);
const lastByte = Buffer.alloc(1);
const nativeAt = (offset: number): number =>
  endianness() === 'LE' ? header.readUInt32LE(offset) : header.readUInt32BE(offset);

export class WalFiles {
  private readonly wal: OpenFileHandle;
  private readonly shm: OpenFileHandle;
  private shmBytes: number;
  private lastIndex: Index | undefined;

  constructor(
    databaseFile: string,
    private readonly pageBytes: number,
  ) {
    this.wal = holdFileOpen(`${databaseFile}-wal`);
    this.shm = holdFileOpen(`${databaseFile}-shm`);
    this.shmBytes = openFileSize(this.shm);
    this.noteCommit();
  }

  get isWalInPlace(): boolean {
    return fileSizeAtPath(this.wal) !== undefined;
  }

  /** Whether a process that opens the database now would get the same two files. */
  get areInPlace(): boolean {
    return this.isWalInPlace && fileSizeAtPath(this.shm) !== undefined;
  }

  /** Whether both are in place, and the WAL holds every frame that has been committed. */
  isSound(): boolean {
    return this.isWalInPlace && this.isIndexSound() && !this.findUnmatchedIndex();
  }

  noteCommit(): void {
    this.lastIndex = this.readIndex() ?? this.lastIndex;
  }

  /** Unless the two files agree, makes SQLite build its index again from what is left of the WAL. */
  reconcile(): void {
    const unmatched = this.findUnmatchedIndex();
    if (!unmatched && this.isIndexSound()) {
      return;
    }
    if (unmatched && !this.mayReplay(unmatched)) {
      ftruncateSync(this.wal.descriptor, 0);
    }
    // SQLite has the index mapped, and the system ends a process that reads past a mapped file's end.
    const blocks = Math.ceil(openFileSize(this.wal) / this.frameBytes / INDEX_BLOCK.frames);
    this.shmBytes = Math.max(this.shmBytes, openFileSize(this.shm), blocks * INDEX_BLOCK.bytes);
    ftruncateSync(this.shm.descriptor, this.shmBytes);
    const blank = Buffer.alloc(2 * INDEX.headerBytes);
    writeSync(this.shm.descriptor, blank, 0, blank.length, 0);
    this.lastIndex = undefined;
  }

  private get frameBytes(): number {
    return FRAME.headerBytes + this.pageBytes;
  }

  private isIndexSound(): boolean {
    const bytes = fileSizeAtPath(this.shm) ?? -1;
    if (bytes < this.shmBytes) {
      return false;
    }
    this.shmBytes = bytes;
    return true;
  }

  /** Gives the index if it has gone back, or counts a frame that the WAL does not have. */
  private findUnmatchedIndex(): Index | undefined {
    const { lastIndex } = this;
    const index = this.readIndex();
    if (!index) {
      // SQLite rebuilds an unreadable index by itself.
      return undefined;
    }
    const hasGoneBack = index.salt === lastIndex?.salt && index.frames < lastIndex.frames;
    const isMatched =
      index.frames === 0 || (this.walSalt() === index.salt && this.hasFrame(index.frames, index));
    // Another process may have started the WAL again between the reads.
    return (hasGoneBack || !isMatched) && this.readIndex()?.salt === index.salt ? index : undefined;
  }

  /** Another database's frames would damage ours, and so would frames older than its own pages. */
  private mayReplay(index: Index): boolean {
    const found = this.walSalt();
    const known = [index, this.lastIndex].find((each) => each && each.salt === found);
    return (
      known !== undefined && (known.backfilled === 0 || this.hasFrame(known.backfilled, known))
    );
  }

  private hasFrame(number: number, index: Index): boolean {
    const end = WAL.headerBytes + number * this.frameBytes;
    return (
      this.saltAt(end - this.frameBytes + FRAME.salt) === index.salt &&
      readSync(this.wal.descriptor, lastByte, 0, 1, end - 1) === 1
    );
  }

  private walSalt(): bigint | undefined {
    return this.saltAt(WAL.salt);
  }

  private saltAt(position: number): bigint | undefined {
    const count = readSync(this.wal.descriptor, salt, 0, SALT_BYTES, position);
    return count === SALT_BYTES ? salt.readBigUInt64BE() : undefined;
  }

  /** The header is stored twice, and the copies differ while another process writes it. */
  private readIndex(): Index | undefined {
    const { headerBytes } = INDEX;
    const isReadable =
      readSync(this.shm.descriptor, header, 0, header.length, 0) === header.length &&
      nativeAt(0) === INDEX.version &&
      header.compare(header, 0, headerBytes, headerBytes, 2 * headerBytes) === 0;
    return isReadable
      ? {
          frames: nativeAt(INDEX.frames),
          backfilled: nativeAt(INDEX.backfilled),
          salt: header.readBigUInt64BE(INDEX.salt),
        }
      : undefined;
  }
}
