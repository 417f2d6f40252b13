import { readFileSync } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import { decodeConfigText, encodeConfigText, type TextFormat } from '../config/encoding.js';
import { ConfigError } from '../config/error.js';
import { systemErrorCode } from '../platform/errors.js';
import { isMapping } from '../policy/syntax/shapes.js';
import {
  objectAtKeyPath,
  type SettingsObject,
  type SettingsFormat,
  type SettingsKeyPath,
} from './formats/format.js';
import { jsoncFormat } from './formats/jsonc.js';
import { tomlFormat } from './formats/toml.js';

const PLAIN: TextFormat = { encoding: 'utf-8', hasByteOrderMark: false, lineEnding: '\n' };

/** In the object at `path`, the keys of `before` are replaced by those of `after`. */
export interface SettingsChange {
  readonly kind: 'server' | 'rules' | 'repair';
  readonly agent: string;
  readonly file: string;
  readonly path: SettingsKeyPath;
  readonly before: SettingsObject;
  readonly after: SettingsObject;
}

/** One version of an agent's settings file. An edit gives another; nothing here writes. */
export class AgentSettingsFile {
  readonly format: SettingsFormat;
  readonly values: SettingsObject;

  private constructor(
    readonly path: string,
    /** Each line keeps its own ending, so that a file that mixes them comes back the same. */
    readonly text: string,
    private readonly saved: TextFormat,
  ) {
    this.format = settingsFormatOf(path);
    this.values = this.format.parse(path, text);
  }

  /** A missing file reads as an empty one. Throws a `ConfigError`. */
  static read(path: string): AgentSettingsFile {
    const bytes = readFileIfExists(path) ?? Buffer.alloc(0);
    const { format } = decodeConfigText(path, bytes);
    const text = new TextDecoder(format.encoding).decode(bytes);
    return new AgentSettingsFile(path, text, { ...format, lineEnding: PLAIN.lineEnding });
  }

  get bytes(): Buffer {
    return encodeConfigText({ text: this.text, format: this.saved });
  }

  withText(text: string): AgentSettingsFile {
    return new AgentSettingsFile(this.path, text, this.saved);
  }

  /** Replaces the keys of `before` with those of `after`, in the object at `path`. */
  withFields(
    path: SettingsKeyPath,
    before: SettingsObject,
    after: SettingsObject,
  ): AgentSettingsFile {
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
    path: SettingsKeyPath,
    before: SettingsObject,
    after: SettingsObject,
  ): boolean {
    const expected = (fields: SettingsObject, [key, ...rest]: SettingsKeyPath): SettingsObject => {
      if (key !== undefined) {
        return { ...fields, [key]: expected(objectAtKeyPath(fields, [key]), rest) };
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

/** The settings of a file that only leads to others. A broken one is reported where it is used. */
export function readSettingsOrEmpty(path: string): SettingsObject {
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

/** Deep equality that does not mind which parser made an object. */
export function isSameData(one: unknown, other: unknown): boolean {
  return isDeepStrictEqual(plain(one), plain(other));
}

function plain(value: unknown): unknown {
  if (Array.isArray(value)) {
    return value.map(plain);
  }
  return isMapping(value)
    ? Object.fromEntries(Object.entries(value).map(([key, inner]) => [key, plain(inner)]))
    : value;
}
