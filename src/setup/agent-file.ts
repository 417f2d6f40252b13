import { readFileSync } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import { decodeText, encodeText, type TextFormat } from '../config/encoding.js';
import { ConfigError } from '../config/error.js';
import { isMapping } from '../policy/syntax/shapes.js';
import { fieldsAt, type Fields, type Format, type Path } from './formats/format.js';
import { jsonc } from './formats/jsonc.js';
import { toml } from './formats/toml.js';

const PLAIN: TextFormat = { encoding: 'utf-8', hasByteOrderMark: false, lineEnding: '\n' };

/** One version of an agent's settings file. An edit gives another; nothing here writes. */
export class AgentFile {
  readonly format: Format;
  readonly values: Fields;

  private constructor(
    readonly path: string,
    /** Each line keeps its own ending, so that a file that mixes them comes back the same. */
    readonly text: string,
    private readonly saved: TextFormat,
  ) {
    this.format = formatOf(path);
    this.values = this.format.parse(path, text);
  }

  /** A missing file reads as an empty one. Throws a `ConfigError`. */
  static read(path: string): AgentFile {
    const bytes = readIfThere(path) ?? Buffer.alloc(0);
    const { format } = decodeText(path, bytes);
    const text = new TextDecoder(format.encoding).decode(bytes);
    return new AgentFile(path, text, { ...format, lineEnding: PLAIN.lineEnding });
  }

  get bytes(): Buffer {
    return encodeText({ text: this.text, format: this.saved });
  }

  withText(text: string): AgentFile {
    return new AgentFile(this.path, text, this.saved);
  }

  /** Replaces the keys of `before` with those of `after`, in the object at `path`. */
  withFields(path: Path, before: Fields, after: Fields): AgentFile {
    let { text } = this;
    for (const [key, value] of Object.entries(after)) {
      text = isSame(before[key], value) ? text : this.format.set(text, path, key, value);
    }
    for (const key of Object.keys(before).filter((key) => !(key in after))) {
      text = this.format.remove(text, path, key);
    }
    const edited = this.withText(text);
    if (!edited.follows(this, path, before, after)) {
      throw new Error(`The layout of ${this.path} is too unusual to change safely.`);
    }
    return edited;
  }

  /** Whether this version is `earlier` with that change, and with no other. */
  follows(earlier: AgentFile, path: Path, before: Fields, after: Fields): boolean {
    const expected = (fields: Fields, [key, ...rest]: Path): Fields => {
      if (key !== undefined) {
        return { ...fields, [key]: expected(fieldsAt(fields, [key]), rest) };
      }
      const kept = Object.entries(fields).filter(([name]) => !(name in before));
      return { ...Object.fromEntries(kept), ...after };
    };
    return isSame(this.values, expected(earlier.values, path));
  }
}

export function formatOf(path: string): Format {
  return path.endsWith('.toml') ? toml : jsonc;
}

/** The settings of a file that only leads to others. A broken one is reported where it is used. */
export function peek(path: string): Fields {
  try {
    return AgentFile.read(path).values;
  } catch {
    return {};
  }
}

export function readIfThere(path: string): Buffer | undefined {
  try {
    return readFileSync(path);
  } catch (error) {
    // Every failure of node:fs has a code.
    const { code = '' } = error as NodeJS.ErrnoException;
    if (code === 'ENOENT' || code === 'ENOTDIR') {
      return undefined;
    }
    throw new ConfigError(path, [{ message: `The file cannot be read (${code}).` }]);
  }
}

/** Deep equality that does not mind which parser made an object. */
export function isSame(one: unknown, other: unknown): boolean {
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
