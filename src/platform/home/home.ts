import { accessSync, chmodSync, constants, lstatSync, mkdirSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { FILE_PROBLEMS, messageOf, systemErrorCode } from '../errors.js';

/** Where one firewall keeps its state. Every path is absolute. */
export interface HomePaths {
  readonly directory: string;
  readonly configFile: string;
  readonly databaseFile: string;
  /** The secrets, where the keychain is a file. */
  readonly keychainFile: string;
  readonly logDirectory: string;
  readonly logFile: string;
  readonly addressFile: string;
  readonly lockFile: string;
  /** Exists while every call is blocked. */
  readonly blockFile: string;
  readonly socketDirectory: string;
  /** A background daemon's working directory: empty, so that `.` exposes nothing by accident. */
  readonly workspace: string;
}

export function locateHome(env: NodeJS.ProcessEnv): HomePaths {
  const directory = resolve(expandTilde(env.MCP_FIREWALL_HOME || '~/.mcp-firewall'));
  return {
    directory,
    configFile: join(directory, 'config.yaml'),
    databaseFile: join(directory, 'firewall.db'),
    keychainFile: join(directory, 'keychain.enc'),
    logDirectory: join(directory, 'logs'),
    logFile: join(directory, 'logs', 'daemon.log'),
    addressFile: join(directory, 'daemon.json'),
    lockFile: join(directory, 'daemon.lock'),
    blockFile: join(directory, 'blocked'),
    socketDirectory: join(directory, 'run'),
    workspace: join(directory, 'workspace'),
  };
}

/** Creates the home if it is missing, makes it private to the user, and checks that it is writable. */
export function ensureHome(home: HomePaths): void {
  try {
    mkdirSync(home.directory, { recursive: true, mode: 0o700 });
    // Windows has no such mode bits: there the folder inherits the access list of its parent.
    if (process.platform !== 'win32' && (statSync(home.directory).mode & 0o077) !== 0) {
      chmodSync(home.directory, 0o700);
    }
    accessSync(home.directory, constants.W_OK);
  } catch (cause) {
    const code = systemErrorCode(cause) ?? '';
    const problem = FILE_PROBLEMS[code];
    const advice = problem
      ? `${problem.cause} (${code}). ${problem.fix} Or set`
      : `${messageOf(cause)}. Set`;
    throw new Error(
      `Cannot use ${home.directory} as the firewall's home: ${advice} ` +
        'MCP_FIREWALL_HOME to a folder that you own and can write to.',
      { cause },
    );
  }
}

/** A broken symbolic link counts as a config, so that nothing replaces it. */
export function hasConfig(home: HomePaths): boolean {
  return lstatSync(home.configFile, { throwIfNoEntry: false }) !== undefined;
}

/** An agent passes the variables in its config file as written, with no shell to expand them. */
function expandTilde(path: string): string {
  return /^~($|[\\/])/.test(path) ? join(homedir(), path.slice(1)) : path;
}
