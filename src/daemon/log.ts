import { copyFileSync, statSync, truncateSync } from 'node:fs';
import { escapeHiddenCharacters } from '../audit/hidden-characters.js';

export type DaemonLog = (text: string) => void;

const MAX_FILE_BYTES = 1024 * 1024;
/** When stderr is a pipe that nobody reads, lines beyond this are dropped. */
const MAX_UNREAD_BYTES = 1024 * 1024;

/**
 * The daemon's own log, on stderr. In the background stderr is `file`, so that it catches what
 * Node prints in a crash too; the file is then kept small.
 */
export function createDaemonLog(file?: string): DaemonLog {
  // A closed terminal or a full disk must not end the daemon.
  process.stderr.on('error', () => undefined);
  if (file !== undefined) {
    rotateIfFull(file);
  }
  return (text) => {
    if (process.stderr.writableLength > MAX_UNREAD_BYTES) {
      return;
    }
    const time = new Date().toISOString();
    const lines = text.split(/\r?\n/).map((line) => `${time} ${escapeHiddenCharacters(line)}\n`);
    process.stderr.write(lines.join(''));
    if (file !== undefined) {
      rotateIfFull(file);
    }
  };
}

/** Copies and empties the file, since stderr would follow a rename. */
function rotateIfFull(file: string): void {
  try {
    if (statSync(file).size > MAX_FILE_BYTES) {
      copyFileSync(file, `${file}.1`);
      truncateSync(file);
    }
  } catch {
    // This error cannot be logged. The next line that is logged tries the rotation again.
  }
}
