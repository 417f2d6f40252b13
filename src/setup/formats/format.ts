import { errorAfter } from '../../config/encoding.js';
import { isMapping } from '../../policy/syntax/shapes.js';

export type Fields = Readonly<Record<string, unknown>>;
export type Path = readonly string[];

/** Both parsers assign their keys, so this one would hide its value, or alter every object. */
export const FORBIDDEN_KEY = '__proto__';
export const FORBIDDEN_KEY_MESSAGE = `"${FORBIDDEN_KEY}" cannot be a key. Choose another name.`;

/** A language in which agents keep their settings. Edits keep every comment. */
export interface Format {
  /** Throws a `ConfigError` that has the line, and none of its text. */
  parse(file: string, text: string): Fields;
  /** Sets a key of the object at `path`, which exists. */
  set(text: string, path: Path, key: string, value: unknown): string;
  remove(text: string, path: Path, key: string): string;
  /** One key on one line, for a diff. */
  show(key: string, value: unknown): string;
}

export function valueAt(root: unknown, path: Path): unknown {
  return path.reduce(
    (value, key) => (isMapping(value) && Object.hasOwn(value, key) ? value[key] : undefined),
    root,
  );
}

/** Empty where there is no object. */
export function fieldsAt(root: unknown, path: Path = []): Fields {
  const value = valueAt(root, path);
  return isMapping(value) ? value : {};
}

export function pick(fields: Fields, keys: readonly string[]): Fields {
  return Object.fromEntries(Object.entries(fields).filter(([key]) => keys.includes(key)));
}

export function syntaxError(file: string, text: string, offset: number, message: string): Error {
  return errorAfter(file, text.slice(0, offset), message);
}
