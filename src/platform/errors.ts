/** Reads what a `catch` clause caught, which may be any value. */
import { explainDatabaseError } from './database/errors.js';

/** The message to show. An error from SQLite gets advice, since almost any code can meet one. */
export function messageOf(error: unknown): string {
  return explainDatabaseError(error).message;
}

/** The `code` of a system error, such as `ENOENT`. */
export function systemErrorCode(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error ? String(error.code) : undefined;
}
