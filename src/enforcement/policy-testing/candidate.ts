import { existsSync } from 'node:fs';
import { isMap, parseDocument } from 'yaml';
import { loadConfig, parseConfig, readConfigText } from '../../config/load.js';
import { applyManagedConfig } from '../../config/managed/apply.js';
import {
  toManagedFileLocation,
  managedFileLocations,
  requireManagedConfig,
} from '../../config/managed/load.js';
import type { Config } from '../../config/schema.js';

/** Loads a config to test, under the file `managed` or else under this machine's managed files. */
export function loadCandidateConfig(file: string, fileInForce: string, managed?: string): Config {
  const locations =
    managed === undefined ? managedFileLocations(process.env) : [toManagedFileLocation(managed)];
  return applyManagedConfig(loadOwn(file, fileInForce), requireManagedConfig(locations));
}

/** A file without servers, such as a suggested policy, is merged into the config in force. */
function loadOwn(file: string, fileInForce: string): Config {
  const { config, text } = loadConfig(file);
  const { contents } = parseDocument(text);
  if (config.servers.size > 0 || !isMap(contents) || !existsSync(fileInForce)) {
    return config;
  }
  const merged = parseDocument(readConfigText(fileInForce).text);
  contents.items.forEach(({ key, value }) => merged.set(String(key), value));
  return parseConfig(fileInForce, String(merged)).config;
}
