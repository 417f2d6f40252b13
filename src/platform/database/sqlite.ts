/**
 * Two majors of better-sqlite3 are in use, and npm picks by the version of Node. 12 aborts in a garbage
 * collection when it is compiled for Node 24.19 or later. 13 needs Node-API 10, and crashes without it.
 */
import { createRequire } from 'node:module';
import Sqlite from 'better-sqlite3';

/** The message says how to mend it. */
export class IncompatibleSqliteError extends Error {}

export function openSqlite(file: string, options?: Sqlite.Options): Sqlite.Database {
  if (Number(process.versions.napi) < 10 && installedMajor() >= 13) {
    throw new IncompatibleSqliteError(
      `MCP Firewall was installed for a newer Node than ${process.version}. Install it again with this one.`,
    );
  }
  return new Sqlite(file, options);
}

function installedMajor(): number {
  // The cast holds because npm installs no package without a version.
  const manifest = createRequire(import.meta.url)('better-sqlite3/package.json') as {
    version: string;
  };
  return Number.parseInt(manifest.version);
}
