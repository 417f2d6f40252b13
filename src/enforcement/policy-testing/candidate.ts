import { existsSync } from 'node:fs';
import { isMap, parseDocument } from 'yaml';
import { loadConfig, parseConfig, readConfigText } from '../../config/load.js';
import { applyManagedConfig } from '../../config/managed/apply.js';
import { requireManagedConfig } from '../../config/managed/load.js';
import { managedFileLocations, explicitManagedFile } from '../../config/managed/locations.js';
import type { Config } from '../../config/schema.js';

/** As it would be in force here, or else under the managed file that is named. */
export function loadCandidateConfig(
  file: string,
  fileInForce: string,
  managedFile?: string,
): Config {
  const places =
    managedFile === undefined
      ? managedFileLocations(process.env)
      : [explicitManagedFile(managedFile)];
  return applyManagedConfig(loadOwn(file, fileInForce), requireManagedConfig(places));
}

/** A file without servers, such as a suggested policy, is read as if pasted into the config in force. */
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
