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
  /** The system's file is absent on a machine that nobody manages. One that was named must exist. */
  readonly mayBeAbsent: boolean;
}

/** The strongest first. No variable moves or hides the system's file. */
export function managedFileLocations({
  MCP_FIREWALL_MANAGED: further,
}: EnvironmentVariables): ManagedFileLocation[] {
  const file = systemManagedFile(process.platform);
  const isAnother = further && resolve(further) !== file;
  return [{ file, mayBeAbsent: true }, ...(isAnother ? [explicitManagedFile(further)] : [])];
}

export function explicitManagedFile(file: string): ManagedFileLocation {
  return { file: resolve(file), mayBeAbsent: false };
}
