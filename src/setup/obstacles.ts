import { spawnSync } from 'node:child_process';
import { accessSync, constants, realpathSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import type { AgentServerEntry } from './discover.js';
import type { SetupEnvironment } from './environment.js';
import { findFileUpwards } from './folders.js';
import { SkippedEntryError } from './skipped-entry-error.js';

/** Throws `SkippedEntryError` if the entry's file is not this person's to change. */
export function assertEntryEditable(
  { agent, location: place }: AgentServerEntry,
  surroundings: SetupEnvironment,
): void {
  const list = agent.managedAllowlistFile?.(surroundings);
  if (list !== undefined) {
    throw new SkippedEntryError(
      `${list} says which servers ${agent.title} may use, and a changed entry would not match it.`,
      'Ask whoever keeps that list to put the firewall on it. Then add the server with "mcp-firewall servers add", and have the agent run "mcp-firewall stdio NAME".',
    );
  }
  const file = realpathSync(place.file);
  if (place.isInProject && isTracked(file, surroundings)) {
    throw new SkippedEntryError(
      'The file is shared through git, and the new entry would work on this machine alone.',
      agent.sharedFileFix ??
        `Move the entry to your own settings of ${agent.title}, or take the file out of git, and run setup again.`,
    );
  }
  try {
    [file, dirname(file)].forEach((path) => accessSync(path, constants.W_OK));
  } catch {
    throw new SkippedEntryError('The file is read-only.', 'Make it writable, and run setup again.');
  }
}

/** Within a repository, only git's own "no" will do. */
function isTracked(file: string, { environment }: SetupEnvironment): boolean {
  if (!findFileUpwards(dirname(file), '.git')) {
    return false;
  }
  // A repository's own settings can name a monitor, which is a program that git would run.
  const args = ['-C', dirname(file), '-c', 'core.fsmonitor=false', 'ls-files', '--error-unmatch'];
  const options = {
    env: environment,
    stdio: 'ignore',
    windowsHide: true,
    timeout: 10_000,
  } as const;
  return spawnSync('git', [...args, '--', basename(file)], options).status !== 1;
}
