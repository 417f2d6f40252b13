import { fileURLToPath } from 'node:url';
import { IncompatibleSqliteError, openSqlite } from '../../platform/database/database.js';
import { messageOf } from '../../platform/errors.js';
import { VERSION } from '../../platform/home/version.js';
import type { DoctorFinding } from './finding.js';

const PACKAGE_FOLDER = fileURLToPath(new URL('../../..', import.meta.url));

/** SQLite's native module is missing if npm ran no install scripts, and fits one Node ABI alone. */
export function checkInstall(): DoctorFinding {
  const check = 'install';
  try {
    openSqlite(':memory:').close();
    return { check, status: 'ok', message: `MCP Firewall ${VERSION} on Node ${process.version}.` };
  } catch (error) {
    if (error instanceof IncompatibleSqliteError) {
      const message = `SQLite was installed for a newer Node than ${process.version}.`;
      return {
        check,
        status: 'failure',
        message,
        fix: 'Install the firewall again with this Node.',
      };
    }
    // A list of paths follows the first sentence.
    const [cause = ''] = messageOf(error).split(/\.\s|\n/);
    return {
      check,
      status: 'failure',
      message: `SQLite is not built for Node ${process.version} (${cause}).`,
      fix: `In ${PACKAGE_FOLDER}, run: npm rebuild better-sqlite3 --ignore-scripts=false`,
    };
  }
}
