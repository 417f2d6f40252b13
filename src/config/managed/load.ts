/** All that administrators have laid down for this machine. */
import { lstatSync } from 'node:fs';
import { ConfigError } from '../error.js';
import type { IdentityConfig } from '../identity-schema.js';
import { readConfigText } from '../load.js';
import { parseManagedLayer, type ManagedLayer } from './layer.js';
import type { ManagedFileLocation } from './locations.js';

export interface ManagedConfig {
  /** The strongest first. */
  readonly layers: readonly ManagedLayer[];
  /** Why a file that is there cannot be used. Every call is then refused. */
  readonly problem?: string;
}

/** A file's text, why there is none, or nothing for a file that need not exist and does not. */
export type ManagedFileContent = {
  readonly file: string;
  readonly text?: string;
  readonly problem?: string;
};

export function loadManagedConfig(places: readonly ManagedFileLocation[]): ManagedConfig {
  return parseManagedConfig(places.map(readManagedFile));
}

/** The identity that takes the place of the user's, if one does. */
export function managedIdentity({ layers }: ManagedConfig): IdentityConfig | undefined {
  return layers.find(({ settings }) => settings.identity)?.settings.identity;
}

/** For a command, which can fail where the daemon must go on. */
export function requireManagedConfig(places: readonly ManagedFileLocation[]): ManagedConfig {
  const managed = loadManagedConfig(places);
  if (managed.problem !== undefined) {
    throw new Error(managed.problem);
  }
  return managed;
}

export function readManagedFile({ file, mayBeAbsent }: ManagedFileLocation): ManagedFileContent {
  try {
    if (isAbsent(file)) {
      return mayBeAbsent ? { file } : { file, problem: `${file}: There is no such managed file.` };
    }
    return { file, text: readConfigText(file, 'It is a link that leads nowhere.').text };
  } catch (error) {
    return { file, problem: describe(file, error) };
  }
}

export function parseManagedConfig(readings: readonly ManagedFileContent[]): ManagedConfig {
  const layers: ManagedLayer[] = [];
  const problems = readings.flatMap(({ problem }) => problem ?? []);
  for (const { file, text } of readings) {
    try {
      layers.push(...(text === undefined ? [] : [parseManagedLayer(file, text)]));
    } catch (error) {
      problems.push(describe(file, error));
    }
  }
  return problems.length > 0 ? { layers, problem: problems.join('\n') } : { layers };
}

/** A folder that may not be searched could hold the file, so that throws. */
function isAbsent(file: string): boolean {
  return lstatSync(file, { throwIfNoEntry: false }) === undefined;
}

function describe(file: string, error: unknown): string {
  return error instanceof ConfigError
    ? error.message
    : `${file}: The file cannot be read (${String(error)}).`;
}
