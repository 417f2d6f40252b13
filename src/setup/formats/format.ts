import { configErrorAfterText } from '../../config/encoding.js';
import type { JsonObject } from '../../platform/json/values.js';

export type KeyPath = readonly string[];

/** A language in which agents keep their settings. Edits keep every comment. */
export interface SettingsFormat {
  /** Throws a `ConfigError` that has the line, and none of its text. */
  parse(file: string, text: string): JsonObject;
  /** Sets a key of the object at `path`, which exists. */
  set(text: string, path: KeyPath, key: string, value: unknown): string;
  remove(text: string, path: KeyPath, key: string): string;
  /** One key on one line, for a diff. */
  show(key: string, value: unknown): string;
}

export function pickKeys(fields: JsonObject, keys: readonly string[]): JsonObject {
  return Object.fromEntries(Object.entries(fields).filter(([key]) => keys.includes(key)));
}

export function settingsSyntaxError(
  file: string,
  text: string,
  offset: number,
  message: string,
): Error {
  return configErrorAfterText(file, text.slice(0, offset), message);
}

/** Both parsers assign their keys, so `__proto__` would hide its value, or alter every object. */
export function rejectProtoKey(file: string, text: string, offset: number, key: string): void {
  if (key === '__proto__') {
    throw settingsSyntaxError(file, text, offset, `"${key}" cannot be a key. Choose another name.`);
  }
}
