import { existsSync } from 'node:fs';
import { isMap, parseDocument } from 'yaml';
import { loadConfig, parseConfig, readConfigText } from '../config/load.js';
import type { Config } from '../config/schema.js';

/** A file without servers, such as a suggested policy, is read as if pasted into the config in force. */
export function loadCandidate(file: string, fileInForce: string): Config {
  const { config, text } = loadConfig(file);
  const { contents } = parseDocument(text);
  if (config.servers.size > 0 || !isMap(contents) || !existsSync(fileInForce)) {
    return config;
  }
  const merged = parseDocument(readConfigText(fileInForce).text);
  contents.items.forEach(({ key, value }) => merged.set(String(key), value));
  return parseConfig(fileInForce, String(merged)).config;
}
