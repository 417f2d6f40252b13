/** All that administrators have laid down for this machine. */
import { lstatSync } from 'node:fs';
import { ConfigError } from '../error.js';
import type { IdentityConfig } from '../identity-schema.js';
import { readConfigText } from '../load.js';
import { parseLayer, type Layer } from './layer.js';
import type { Place } from './places.js';

export interface Managed {
  /** The strongest first. */
  readonly layers: readonly Layer[];
  /** Why a file that is there cannot be used. Every call is then refused. */
  readonly problem?: string;
}

/** A file's text, why there is none, or nothing for a file that need not exist and does not. */
export type Reading = { readonly file: string; readonly text?: string; readonly problem?: string };

export function readManaged(places: readonly Place[]): Managed {
  return parseManaged(places.map(readPlace));
}

/** The identity that takes the place of the user's, if one does. */
export function managedIdentity({ layers }: Managed): IdentityConfig | undefined {
  return layers.find(({ settings }) => settings.identity)?.settings.identity;
}

/** For a command, which can fail where the daemon must go on. */
export function requireManaged(places: readonly Place[]): Managed {
  const managed = readManaged(places);
  if (managed.problem !== undefined) {
    throw new Error(managed.problem);
  }
  return managed;
}

export function readPlace({ file, mayBeAbsent }: Place): Reading {
  try {
    if (isAbsent(file)) {
      return mayBeAbsent ? { file } : { file, problem: `${file}: There is no such managed file.` };
    }
    return { file, text: readConfigText(file, 'It is a link that leads nowhere.').text };
  } catch (error) {
    return { file, problem: describe(file, error) };
  }
}

export function parseManaged(readings: readonly Reading[]): Managed {
  const layers: Layer[] = [];
  const problems = readings.flatMap(({ problem }) => problem ?? []);
  for (const { file, text } of readings) {
    try {
      layers.push(...(text === undefined ? [] : [parseLayer(file, text)]));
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
