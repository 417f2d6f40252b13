const DAMAGED =
  'is damaged, or is not a database. It has been left as it is. ' +
  'Stop the firewall, and move it away with its -wal and -shm files. ' +
  'Then put a backup in its place, or start with an empty database.';
const NO_ACCESS =
  'Check the owner and the permissions of the file and its folder, and that the disk is neither ' +
  'full nor read-only. SQLite writes in that folder even to read the database.';

/** Advice for the user, by SQLite's primary result code. */
const ADVICE: Record<string, string> = {
  SQLITE_BUSY: 'is locked by another process. Close the program that holds it, and try again.',
  SQLITE_FULL: 'cannot grow because the disk is full. Free some space, and try again.',
  SQLITE_IOERR:
    'had a disk error. Check that the disk works and has free space, and that it is not read-only.',
  SQLITE_READONLY: `cannot be written. ${NO_ACCESS}`,
  SQLITE_CANTOPEN: `cannot be opened. ${NO_ACCESS}`,
  SQLITE_CORRUPT: DAMAGED,
  SQLITE_NOTADB: DAMAGED,
};

export function isDatabaseLocked(error: unknown): boolean {
  return primaryCode(error) === 'SQLITE_BUSY';
}

export function damagedDatabaseError(file: string): Error {
  return new Error(`The database ${file} ${DAMAGED}`);
}

/** Adds the file's name, if known, and advice to an SQLite error. Other errors pass unchanged. */
export function explainDatabaseError(error: unknown, file?: string): Error {
  if (!isSqliteError(error)) {
    return error instanceof Error ? error : new Error(String(error));
  }
  const subject = file === undefined ? "The firewall's database" : `The database ${file}`;
  const advice = ADVICE[primaryCode(error) ?? ''] ?? `reported an error: ${error.message}.`;
  return new Error(`${subject} ${advice} (${error.code})`, { cause: error });
}

function primaryCode(error: unknown): string | undefined {
  return isSqliteError(error) ? error.code.split('_', 2).join('_') : undefined;
}

/** Tests the name, so that a command that only reports errors need not load SQLite. */
function isSqliteError(error: unknown): error is Error & { code: string } {
  return error instanceof Error && error.name === 'SqliteError';
}
