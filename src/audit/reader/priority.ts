import { constants, setPriority } from 'node:os';

/** Lets calls go first when a process that reads much of the log competes with them for a core. */
export function lowerProcessPriority(pid = process.pid): void {
  try {
    setPriority(pid, constants.priority.PRIORITY_BELOW_NORMAL);
  } catch {
    // It is lower than that already, or has ended.
  }
}
