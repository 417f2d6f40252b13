import { mkdirSync, rmSync, statSync } from 'node:fs';
import { systemErrorCode } from '../platform/errors.js';

/** An edit takes milliseconds, so a lock this old was left by a process that died. */
const STALE_MS = 10_000;
const RETRY_MS = 20;

/** Serializes edits across processes, so that one command cannot undo the edit of another. */
export function withEditLock(file: string, edit: () => void): void {
  const lock = `${file}.lock`;
  while (!tryToLock(lock)) {
    const since = statSync(lock, { throwIfNoEntry: false })?.mtimeMs ?? Date.now();
    if (Math.abs(Date.now() - since) > STALE_MS) {
      rmSync(lock, { recursive: true, force: true });
    }
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, RETRY_MS);
  }
  try {
    edit();
  } finally {
    rmSync(lock, { recursive: true, force: true });
  }
}

function tryToLock(lock: string): boolean {
  try {
    mkdirSync(lock);
    return true;
  } catch (error) {
    if (systemErrorCode(error) === 'EEXIST') {
      return false;
    }
    throw error;
  }
}
