import { readFileSync } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import { decodeConfigText, encodeConfigText, type TextFileEncoding } from '../config/encoding.js';
import { ConfigError } from '../config/error.js';
import { systemErrorCode } from '../platform/errors.js';
import { isObject, objectAt, type JsonObject } from '../platform/json/values.js';
import type { SettingsFormat, KeyPath } from './formats/format.js';
import { jsoncFormat } from './formats/jsonc.js';
import { tomlFormat } from './formats/toml.js';

/** In the object at `path`, the keys of `before` are replaced by those of `after`. */
export interface SettingsChange {
  readonly kind: 'server' | 'rules' | 'repair';
  readonly agent: string;
  readonly file: string;
  readonly path: KeyPath;
  readonly before: JsonObject;
  readonly after: JsonObject;
}

/** One version of an agent's settings file. An edit returns another; nothing here writes. */
export class AgentSettingsFile {
  readonly format: SettingsFormat;
  readonly values: JsonObject;

  private constructor(
    readonly path: string,
    /** Each line keeps its own ending, so that a file that mixes them comes back the same. */
    readonly text: string,
    private readonly saved: TextFileEncoding,
  ) {
    this.format = settingsFormatOf(path);
    this.values = this.format.parse(path, text);
  }

  /** A missing file reads as an empty one. Throws a `ConfigError`. */
  static read(path: string): AgentSettingsFile {
    const bytes = readFileIfExists(path) ?? Buffer.alloc(0);
    const { format } = decodeConfigText(path, bytes);
    const text = new TextDecoder(format.encoding).decode(bytes);
    return new AgentSettingsFile(path, text, { ...format, lineEnding: '\n' });
  }

  get bytes(): Buffer {
    return encodeConfigText({ text: this.text, format: this.saved });
  }

  withText(text: string): AgentSettingsFile {
    return new AgentSettingsFile(this.path, text, this.saved);
  }

  /** Replaces the keys of `before` with those of `after`, in the object at `path`. */
  withFields(path: KeyPath, before: JsonObject, after: JsonObject): AgentSettingsFile {
    let { text } = this;
    for (const [key, value] of Object.entries(after)) {
      text = isSameData(before[key], value) ? text : this.format.set(text, path, key, value);
    }
    for (const key of Object.keys(before).filter((key) => !(key in after))) {
      text = this.format.remove(text, path, key);
    }
    const edited = this.withText(text);
    if (!edited.differsOnlyBy(this, path, before, after)) {
      throw new Error(`The layout of ${this.path} is too unusual to change safely.`);
    }
    return edited;
  }

  /** Whether this version is `earlier` with that change, and with no other. */
  differsOnlyBy(
    earlier: AgentSettingsFile,
    path: KeyPath,
    before: JsonObject,
    after: JsonObject,
  ): boolean {
    const expected = (fields: JsonObject, [key, ...rest]: KeyPath): JsonObject => {
      if (key !== undefined) {
        return { ...fields, [key]: expected(objectAt(fields, key), rest) };
      }
      const kept = Object.entries(fields).filter(([name]) => !(name in before));
      return { ...Object.fromEntries(kept), ...after };
    };
    return isSameData(this.values, expected(earlier.values, path));
  }
}

export function settingsFormatOf(path: string): SettingsFormat {
  return path.endsWith('.toml') ? tomlFormat : jsoncFormat;
}

/** For a file that is read only to find others. A broken one is reported where its servers are read. */
export function readSettingsOrEmpty(path: string): JsonObject {
  try {
    return AgentSettingsFile.read(path).values;
  } catch {
    return {};
  }
}

export function readFileIfExists(path: string): Buffer | undefined {
  try {
    return readFileSync(path);
  } catch (error) {
    const code = systemErrorCode(error) ?? '';
    if (code === 'ENOENT' || code === 'ENOTDIR') {
      return undefined;
    }
    throw new ConfigError(path, [{ message: `The file cannot be read (${code}).` }]);
  }
}

/** Deep equality that ignores prototypes, which differ between parsers. */
export function isSameData(one: unknown, other: unknown): boolean {
  return isDeepStrictEqual(plain(one), plain(other));
}

function plain(value: unknown): unknown {
  if (Array.isArray(value)) {
    return value.map(plain);
  }
  return isObject(value)
    ? Object.fromEntries(Object.entries(value).map(([key, inner]) => [key, plain(inner)]))
    : value;
}
