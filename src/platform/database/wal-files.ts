/**
 * The `-wal` and `-shm` files that a connection has open, read beside SQLite to see whether a commit
 * would outlive the process. https://sqlite.org/walformat.html specifies both.
 */
import {
  closeSync,
  fstatSync,
  ftruncateSync,
  openSync,
  readSync,
  statSync,
  writeSync,
} from 'node:fs';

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
/** The index is in the machine's own byte order. */
const headerWords = new Uint32Array(header.buffer, header.byteOffset, header.length / 4);
const nativeAt = (offset: number): number => headerWords[offset / 4] ?? 0;

export class WalFiles {
  private readonly wal: OpenFileHandle;
  private readonly shm: OpenFileHandle;
  private shmBytes: number;
  private lastIndex: Index | undefined;

  constructor(
    databaseFile: string,
    private readonly pageBytes: number,
  ) {
    this.wal = new OpenFileHandle(`${databaseFile}-wal`);
    this.shm = new OpenFileHandle(`${databaseFile}-shm`);
    this.shmBytes = this.shm.size();
    this.noteCommit();
  }

  get isWalInPlace(): boolean {
    return this.wal.sizeAtPath() !== undefined;
  }

  /** Whether a process that opens the database now would get the same two files. */
  get areInPlace(): boolean {
    return this.isWalInPlace && this.shm.sizeAtPath() !== undefined;
  }

  /** Whether both are in place, and the WAL holds every frame that has been committed. */
  isIntact(): boolean {
    const walBytes = this.wal.sizeAtPath();
    return walBytes !== undefined && this.isShmIntact() && !this.findUnmatchedIndex(walBytes);
  }

  noteCommit(): void {
    this.lastIndex = this.readIndex() ?? this.lastIndex;
  }

  /** Unless the two files agree, makes SQLite build its index again from what is left of the WAL. */
  reconcile(): void {
    const unmatched = this.findUnmatchedIndex();
    if (!unmatched && this.isShmIntact()) {
      return;
    }
    if (unmatched && !this.mayReplay(unmatched)) {
      ftruncateSync(this.wal.descriptor, 0);
    }
    // SQLite has the index mapped, and the system ends a process that reads past a mapped file's end.
    const blocks = Math.ceil(this.wal.size() / this.frameBytes / INDEX_BLOCK.frames);
    this.shmBytes = Math.max(this.shmBytes, this.shm.size(), blocks * INDEX_BLOCK.bytes);
    ftruncateSync(this.shm.descriptor, this.shmBytes);
    const blank = Buffer.alloc(2 * INDEX.headerBytes);
    writeSync(this.shm.descriptor, blank, 0, blank.length, 0);
    this.lastIndex = undefined;
  }

  private get frameBytes(): number {
    return FRAME.headerBytes + this.pageBytes;
  }

  private isShmIntact(): boolean {
    const bytes = this.shm.sizeAtPath() ?? -1;
    if (bytes < this.shmBytes) {
      return false;
    }
    this.shmBytes = bytes;
    return true;
  }

  /** Returns the index if it is older than our last commit, or counts a frame that the WAL lacks. */
  private findUnmatchedIndex(walBytes = 0): Index | undefined {
    const { lastIndex } = this;
    const index = this.readIndex();
    if (!index) {
      // SQLite rebuilds an unreadable index by itself.
      return undefined;
    }
    const hasGoneBack = index.salt === lastIndex?.salt && index.frames < lastIndex.frames;
    const isMatched =
      index.frames === 0 ||
      (this.saltAt(WAL.salt) === index.salt && this.hasFrame(index.frames, index, walBytes));
    // Another process may have started the WAL again between the reads.
    return (hasGoneBack || !isMatched) && this.readIndex()?.salt === index.salt ? index : undefined;
  }

  /** Another database's frames would damage ours, and so would frames older than its own pages. */
  private mayReplay(index: Index): boolean {
    const found = this.saltAt(WAL.salt);
    const known = [index, this.lastIndex].find((each) => each && each.salt === found);
    return (
      known !== undefined && (known.backfilled === 0 || this.hasFrame(known.backfilled, known))
    );
  }

  /** `walBytes` is a size that the WAL just had. If that is enough, a system call is saved. */
  private hasFrame(number: number, index: Index, walBytes = 0): boolean {
    const end = WAL.headerBytes + number * this.frameBytes;
    return (
      this.saltAt(end - this.frameBytes + FRAME.salt) === index.salt &&
      (end <= walBytes || end <= this.wal.size())
    );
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

/**
 * Closing any descriptor of a file drops all of this process's POSIX locks on it, SQLite's included.
 * So connections share one, and it is closed only when its file is deleted and none of them uses it.
 */
const descriptors = new Map<string, { descriptor: number; users: number }>();
const unused = new FinalizationRegistry<{ users: number }>((shared) => (shared.users -= 1));

/** Our own descriptor of a file that SQLite has open. It stays valid if the file is moved or deleted. */
export class OpenFileHandle {
  readonly descriptor: number;
  private readonly inode: number;

  constructor(readonly path: string) {
    for (const [key, { descriptor, users }] of descriptors) {
      if (users === 0 && fstatSync(descriptor).nlink === 0) {
        closeSync(descriptor);
        descriptors.delete(key);
      }
    }
    const { dev, ino } = statSync(path);
    const shared = descriptors.get(`${dev}:${ino}`) ?? { descriptor: open(path), users: 0 };
    descriptors.set(`${dev}:${ino}`, shared);
    shared.users += 1;
    unused.register(this, shared);
    this.descriptor = shared.descriptor;
    this.inode = ino;
  }

  size(): number {
    return fstatSync(this.descriptor).size;
  }

  /** Undefined if the path now leads to no file, or to another. */
  sizeAtPath(): number | undefined {
    const found = statSync(this.path, { throwIfNoEntry: false });
    return found?.ino === this.inode ? found.size : undefined;
  }

  isDeleted(): boolean {
    return fstatSync(this.descriptor).nlink === 0;
  }
}

/** Like SQLite, it falls back to read-only for a file that may not be written. */
function open(path: string): number {
  try {
    return openSync(path, 'r+');
  } catch {
    return openSync(path, 'r');
  }
}
