import { existsSync, readdirSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import type { EnvironmentVariables } from '../config/variables.js';

/** Where to look for agents' files, and what their variables stand for. */
export interface SetupEnvironment {
  readonly userHome: string;
  /** The folder that the user is in. The window has none. */
  readonly project?: string;
  readonly env: EnvironmentVariables;
  readonly platform: NodeJS.Platform;
}

export function currentSetupEnvironment(project?: string): SetupEnvironment {
  return { userHome: homedir(), project, env: process.env, platform: process.platform };
}

/** Where desktop applications keep a user's settings. */
export function appSettingsFolder({ userHome, env, platform }: SetupEnvironment): string {
  if (platform === 'win32') {
    return env.APPDATA || join(userHome, 'AppData', 'Roaming');
  }
  return platform === 'darwin'
    ? join(userHome, 'Library', 'Application Support')
    : env.XDG_CONFIG_HOME || join(userHome, '.config');
}

/** A file that an administrator puts on the machine, in the folder that this system has for it. */
export function managedAgentFilePath(
  { env, platform }: SetupEnvironment,
  folders: { darwin: string; win32: string; linux: string },
  name: string,
): string {
  const root = env.MCP_FIREWALL_MANAGED_ROOT;
  if (root) {
    return join(root, folders.linux, name);
  }
  return join(folders[platform === 'darwin' || platform === 'win32' ? platform : 'linux'], name);
}

/** Whole paths. None if the folder cannot be listed. */
export function listFolder(folder: string, pattern = /^/): string[] {
  try {
    return readdirSync(folder)
      .filter((name) => pattern.test(name))
      .map((name) => join(folder, name));
  } catch {
    return [];
  }
}

/** The nearest `name` in `folder` or above it. */
export function findFileUpwards(folder: string, name: string): string | undefined {
  if (existsSync(join(folder, name))) {
    return join(folder, name);
  }
  return dirname(folder) === folder ? undefined : findFileUpwards(dirname(folder), name);
}
