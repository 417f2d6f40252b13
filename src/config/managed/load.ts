/** Loads the managed files of this machine. */
import { lstatSync } from 'node:fs';
import { resolve } from 'node:path';
import { ConfigError } from '../error.js';
import type { IdentityConfig } from '../identity-schema.js';
import { readConfigText } from '../load.js';
import type { EnvironmentVariables } from '../variables.js';
import { parseManagedLayer, type ManagedLayer } from './layer.js';

/**
 * Folders that only an administrator can write to. On Windows that rules out ProgramData, where any
 * user may make a folder, and %ProgramFiles%, which any user may set.
 */
export function systemManagedConfigPath(platform: NodeJS.Platform): string {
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
  const file = systemManagedConfigPath(process.platform);
  const isAnother = teamFile && resolve(teamFile) !== file;
  return [{ file, mayBeAbsent: true }, ...(isAnother ? [toManagedFileLocation(teamFile)] : [])];
}

export function toManagedFileLocation(file: string): ManagedFileLocation {
  return { file: resolve(file), mayBeAbsent: false };
}

export interface ManagedConfig {
  /** The strongest first. */
  readonly layers: readonly ManagedLayer[];
  /** Why a managed file cannot be used. Every call is then refused. */
  readonly problem?: string;
}

/** Has neither `text` nor `problem` for an optional file that does not exist. */
export type ManagedFileContent = {
  readonly file: string;
  readonly text?: string;
  readonly problem?: string;
};

export function loadManagedConfig(locations: readonly ManagedFileLocation[]): ManagedConfig {
  return parseManagedConfig(locations.map(readManagedFile));
}

/** The identity that takes the place of the user's, if one does. */
export function managedIdentity({ layers }: ManagedConfig): IdentityConfig | undefined {
  return layers.find(({ settings }) => settings.identity)?.settings.identity;
}

/** Throws if a managed file cannot be used. For commands; the daemon keeps running instead. */
export function requireManagedConfig(locations: readonly ManagedFileLocation[]): ManagedConfig {
  const managed = loadManagedConfig(locations);
  if (managed.problem !== undefined) {
    throw new Error(managed.problem);
  }
  return managed;
}

export function readManagedFile({ file, mayBeAbsent }: ManagedFileLocation): ManagedFileContent {
  try {
    // This throws for an unreadable folder, which could hold the file.
    if (lstatSync(file, { throwIfNoEntry: false }) === undefined) {
      return mayBeAbsent ? { file } : { file, problem: `${file}: There is no such managed file.` };
    }
    return {
      file,
      text: readConfigText(file, 'It is a symbolic link to a file that does not exist.').text,
    };
  } catch (error) {
    return { file, problem: describeError(file, error) };
  }
}

export function parseManagedConfig(contents: readonly ManagedFileContent[]): ManagedConfig {
  const layers: ManagedLayer[] = [];
  const problems = contents.flatMap(({ problem }) => problem ?? []);
  for (const { file, text } of contents) {
    try {
      layers.push(...(text === undefined ? [] : [parseManagedLayer(file, text)]));
    } catch (error) {
      problems.push(describeError(file, error));
    }
  }
  return problems.length > 0 ? { layers, problem: problems.join('\n') } : { layers };
}

function describeError(file: string, error: unknown): string {
  return error instanceof ConfigError
    ? error.message
    : `${file}: The file cannot be read (${String(error)}).`;
}
