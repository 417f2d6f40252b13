import { homedir } from 'node:os';
import { join } from 'node:path';
import type { EnvironmentVariables } from '../config/variables.js';

/** Where to look for agents' files, and what their variables stand for. */
export interface SetupEnvironment {
  readonly userHome: string;
  /** The folder that the person is in. The window has none. */
  readonly project?: string;
  readonly environment: EnvironmentVariables;
  readonly platform: NodeJS.Platform;
}

export function currentSetupEnvironment(project?: string): SetupEnvironment {
  return { userHome: homedir(), project, environment: process.env, platform: process.platform };
}

/** Where desktop applications keep a user's settings. */
export function appSettingsFolder({ userHome, environment, platform }: SetupEnvironment): string {
  if (platform === 'win32') {
    return environment.APPDATA || join(userHome, 'AppData', 'Roaming');
  }
  return platform === 'darwin'
    ? join(userHome, 'Library', 'Application Support')
    : environment.XDG_CONFIG_HOME || join(userHome, '.config');
}

/** A file that an administrator puts on the machine, in the folder that this system has for it. */
export function managedAgentFilePath(
  { environment, platform }: SetupEnvironment,
  folders: { darwin: string; win32: string; linux: string },
  name: string,
): string {
  const root = environment.MCP_FIREWALL_MANAGED_ROOT;
  if (root) {
    return join(root, folders.linux, name);
  }
  return join(folders[platform === 'darwin' || platform === 'win32' ? platform : 'linux'], name);
}
