import { errorAfter } from '../../config/encoding.js';
import { isMapping } from '../../policy/syntax/shapes.js';

export type SettingsObject = Readonly<Record<string, unknown>>;
export type SettingsKeyPath = readonly string[];

/** Both parsers assign their keys, so this one would hide its value, or alter every object. */
export const PROTO_KEY = '__proto__';
export const PROTO_KEY_MESSAGE = `"${PROTO_KEY}" cannot be a key. Choose another name.`;

/** A language in which agents keep their settings. Edits keep every comment. */
export interface SettingsFormat {
  /** Throws a `ConfigError` that has the line, and none of its text. */
  parse(file: string, text: string): SettingsObject;
  /** Sets a key of the object at `path`, which exists. */
  set(text: string, path: SettingsKeyPath, key: string, value: unknown): string;
  remove(text: string, path: SettingsKeyPath, key: string): string;
  /** One key on one line, for a diff. */
  show(key: string, value: unknown): string;
}

export function valueAtKeyPath(root: unknown, path: SettingsKeyPath): unknown {
  return path.reduce(
    (value, key) => (isMapping(value) && Object.hasOwn(value, key) ? value[key] : undefined),
    root,
  );
}

/** Empty where there is no object. */
export function objectAtKeyPath(root: unknown, path: SettingsKeyPath = []): SettingsObject {
  const value = valueAtKeyPath(root, path);
  return isMapping(value) ? value : {};
}

export function pickKeys(fields: SettingsObject, keys: readonly string[]): SettingsObject {
  return Object.fromEntries(Object.entries(fields).filter(([key]) => keys.includes(key)));
}

export function settingsSyntaxError(
  file: string,
  text: string,
  offset: number,
  message: string,
): Error {
  return errorAfter(file, text.slice(0, offset), message);
}
