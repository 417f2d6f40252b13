import { ConfigError } from '../../config/error.js';
import { isMapping } from '../../policy/syntax/shapes.js';

export type Fields = Readonly<Record<string, unknown>>;
export type Path = readonly string[];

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
  const lines = text.slice(0, offset).split(/\r*\n|\r/);
  const position = { line: lines.length, column: (lines.at(-1)?.length ?? 0) + 1 };
  return new ConfigError(file, [{ position, message }]);
}
