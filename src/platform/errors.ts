/** Reads what a `catch` clause caught, which may be any value. */
import { explainDatabaseError } from './database/errors.js';

const CHECK_PERMISSIONS = 'Check the owner and the permissions of the file and its folder.';

/** Why a file could not be used, and the fix, by the system's error code. */
export const FILE_PROBLEMS: Partial<Record<string, { cause: string; fix: string }>> = {
  EROFS: {
    cause: 'the file system is read-only',
    fix: 'Mount it read-write, or leave the sandbox that makes it read-only.',
  },
  ENOSPC: { cause: 'the disk is full', fix: 'Free some space, and try again.' },
  EACCES: { cause: 'permission is denied', fix: CHECK_PERMISSIONS },
  EPERM: {
    cause: 'the system does not permit it',
    fix: `${CHECK_PERMISSIONS} A sandbox or another program may also have locked it.`,
  },
};

/** The message to show. File and SQLite errors get advice, since almost any code can meet one. */
export function messageOf(error: unknown): string {
  return explainFileError(error) ?? explainDatabaseError(error).message;
}

function explainFileError(error: unknown): string | undefined {
  const {
    code = '',
    syscall,
    path,
  }: Partial<NodeJS.ErrnoException> = error instanceof Error ? error : {};
  const problem = FILE_PROBLEMS[code];
  // The same codes mean other things when a program is started, a port opened or a file watched.
  if (!problem || syscall === undefined || /^(spawn|watch)/.test(syscall)) {
    return undefined;
  }
  const isWrite = code === 'EROFS' || code === 'ENOSPC';
  if (path === undefined && !isWrite) {
    return undefined;
  }
  const action = `${isWrite ? 'write' : 'use'} ${path ?? 'a file'}`;
  return `Cannot ${action}: ${problem.cause} (${code}). ${problem.fix}`;
}

/** The `code` of a system error, such as `ENOENT`. */
export function systemErrorCode(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error ? String(error.code) : undefined;
}
