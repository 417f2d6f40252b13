import { resolve } from 'node:path';
import type { EnvironmentVariables } from '../variables.js';

/**
 * Folders that only an administrator can write to. On Windows that rules out ProgramData, where any
 * user may make a folder, and %ProgramFiles%, which any user may set.
 */
export function systemManagedFile(platform: NodeJS.Platform): string {
  switch (platform) {
    case 'darwin':
      return '/Library/Application Support/MCP Firewall/managed.yaml';
    case 'win32':
      return 'C:\\Program Files\\MCP Firewall\\managed.yaml';
    default:
      return '/etc/mcp-firewall/managed.yaml';
  }
}

export interface ManagedFileLocation {
  readonly file: string;
  /** The system's file is absent on an unmanaged machine. A file that was named must exist. */
  readonly mayBeAbsent: boolean;
}

/** The system's file, and then the team policy. No variable can move or hide the system's file. */
export function managedFileLocations(environment: EnvironmentVariables): ManagedFileLocation[] {
  const teamFile = environment.MCP_FIREWALL_MANAGED;
  const file = systemManagedFile(process.platform);
  const isAnother = teamFile && resolve(teamFile) !== file;
  return [{ file, mayBeAbsent: true }, ...(isAnother ? [explicitManagedFile(teamFile)] : [])];
}

export function explicitManagedFile(file: string): ManagedFileLocation {
  return { file: resolve(file), mayBeAbsent: false };
}
