/** The process behind a `Reader`. It ends when its parent does. */
import { openDatabase, type Database } from '../../platform/database/database.js';
import { explainDatabaseError } from '../../platform/database/errors.js';
import {
  DatabaseFileMonitor,
  DATABASE_FILE_CHECK_MS,
} from '../../platform/database/file-monitor.js';
import { AuditQueries, type AuditReaderRequest, type AuditReaderReply } from './queries.js';

const [file = ''] = process.argv.slice(2);
let queries: AuditQueries | undefined;
/** A report cannot go on with another connection. Its process ends with it. */
let isReporting = false;

/** The daemon can replace a removed WAL only when no other process has the database open. */
function closeWhenWalIsLost(database: Database): Database {
  const guard = DatabaseFileMonitor.of(database);
  const timer = setInterval(() => {
    if (guard.hasLostWal && !isReporting) {
      clearInterval(timer);
      queries = undefined;
      database.close();
    }
  }, DATABASE_FILE_CHECK_MS).unref();
  return database;
}

function answer({ name, input }: AuditReaderRequest): AuditReaderReply {
  isReporting ||= name === 'nextChunk';
  try {
    queries ??= new AuditQueries(closeWhenWalIsLost(openDatabase(file)));
    // `Reader.ask` has matched the input to the name.
    return { output: queries[name](input as never) };
  } catch (error) {
    return { error: explainDatabaseError(error, file).message };
  }
}

process.on('message', (question: AuditReaderRequest) => {
  // The callback takes the error of a parent that left without waiting for its answer.
  process.send?.(answer(question), undefined, {}, () => undefined);
});
