import { parseJsonOrUndefined } from '../../platform/json/values.js';

/** The id, method and kind of a message, which can be found without parsing it. */
export interface MessageEnvelope {
  /** As JSON text. */
  readonly id?: string;
  readonly method?: string;
  readonly isResponse: boolean;
}

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const OPEN_ARRAY = 0x5b;
const CLOSE_ARRAY = 0x5d;
const OPEN_OBJECT = 0x7b;
const CLOSE_OBJECT = 0x7d;
const MAX_STRING_BYTES = 1024;
const MAX_OUTLINE_BYTES = 16 * 1024;

const BATCH = /^\[,*\]$/;
const MEMBER = /("(?:[^"\\]|\\.)*")\s*(?::\s*("(?:[^"\\]|\\.)*"|-?\d[\d.eE+-]*(?=\s*[,}]))?)?/g;

/**
 * Finds the id and method of a message that is too large to keep or too broken to parse, so that
 * the error can go back under the caller's id. The id may come last, as the TypeScript SDK writes
 * it, so the scanner reads to the end and keeps only an outline of the outermost level.
 */
export class EnvelopeScanner {
  private readonly outline: number[] = [];
  private depth = 0;
  private stringStart: number | undefined;
  private escaped = false;
  private objects = 0;

  /** False while a string or a bracket is open, for objects that ran together, and for a batch. */
  get isWhole(): boolean {
    const isClosed = this.depth === 0 && this.stringStart === undefined;
    return isClosed && this.objects <= 1 && !BATCH.test(Buffer.from(this.outline).toString());
  }

  push(bytes: Uint8Array): this {
    let index: number | undefined = 0;
    while (index !== undefined) {
      index = this.pushToEndOfObject(bytes, index);
    }
    return this;
  }

  /** Stops where an outermost object closes, and gives the index after it. */
  pushToEndOfObject(bytes: Uint8Array, start = 0): number | undefined {
    for (let index = start; index < bytes.length; index += 1) {
      if (this.stringStart !== undefined) {
        if (!this.escaped && !this.isKeeping(this.stringStart)) {
          index = skipText(bytes, index);
        }
        this.readString(bytes[index] ?? 0, this.stringStart);
      } else {
        index = this.skipPlain(bytes, index);
        this.readStructure(bytes[index] ?? 0);
        if (this.depth === 0 && bytes[index] === CLOSE_OBJECT) {
          this.objects += 1;
          return index + 1;
        }
      }
    }
    return undefined;
  }

  envelope(): MessageEnvelope {
    const members = new Map<unknown, string | undefined>();
    const outline = Buffer.from(this.outline).toString();
    for (const [member, key = '', value] of outline.matchAll(MEMBER)) {
      if (member.trimEnd() !== key) {
        members.set(parseKey(key), value);
      }
    }
    const id = members.get('id');
    const method = parse(members.get('method'));
    return {
      id: parse(id) === undefined ? undefined : id,
      method: typeof method === 'string' ? method : undefined,
      isResponse: !members.has('method') && (members.has('result') || members.has('error')),
    };
  }

  /** From outside a string, the next byte that matters, or else the last. Inner brackets are counted. */
  private skipPlain(bytes: Uint8Array, start: number): number {
    const isKeeping = this.isKeeping(this.outline.length);
    let { depth } = this;
    let index = start;
    for (; index < bytes.length - 1; index += 1) {
      const byte = bytes[index] ?? 0;
      if (byte === QUOTE || (isKeeping && byte > 0x20)) {
        break;
      }
      // Setting this bit turns a square bracket into a curly one.
      const curly = byte | 0x20;
      if (curly === OPEN_OBJECT || curly === CLOSE_OBJECT) {
        const next = curly === OPEN_OBJECT ? depth + 1 : depth - 1;
        if (depth < 2 || next < 2) {
          break;
        }
        depth = next;
      }
    }
    this.depth = depth;
    return index;
  }

  private readStructure(byte: number): void {
    if (byte === OPEN_OBJECT || byte === OPEN_ARRAY) {
      this.depth += 1;
    }
    if (byte === QUOTE) {
      this.stringStart = this.outline.length;
    }
    if (byte > 0x20) {
      this.keep(byte);
    }
    if (byte === CLOSE_OBJECT || byte === CLOSE_ARRAY) {
      this.depth -= 1;
    }
  }

  private readString(byte: number, start: number): void {
    const isTooLong = this.outline.length - start > MAX_STRING_BYTES;
    if (!isTooLong) {
      this.keep(byte);
    }
    if (byte === QUOTE && !this.escaped) {
      this.stringStart = undefined;
      this.outline.length = isTooLong ? start : this.outline.length;
    }
    this.escaped = byte === BACKSLASH && !this.escaped;
  }

  private isKeeping(stringStart: number): boolean {
    const { length } = this.outline;
    return (
      this.depth === 1 && length < MAX_OUTLINE_BYTES && length - stringStart <= MAX_STRING_BYTES
    );
  }

  private keep(byte: number): void {
    if (this.depth === 1 && this.outline.length < MAX_OUTLINE_BYTES) {
      this.outline.push(byte);
    }
  }
}

/** From inside a string, its closing quote, or else the last byte that no backslash escapes. */
function skipText(bytes: Uint8Array, start: number): number {
  const last = bytes.length - 1;
  const quote = bytes.indexOf(QUOTE, start);
  const end = quote === -1 ? last : quote;
  if (bytes[end - 1] !== BACKSLASH) {
    return end;
  }
  let index = end;
  while (index > start && bytes[index - 1] === BACKSLASH) {
    index -= 1;
  }
  // A search for each of many escaped quotes would cost more than reading every byte.
  while (index < last && bytes[index] !== QUOTE) {
    const next = index + (bytes[index] === BACKSLASH ? 2 : 1);
    if (next > last) {
      break;
    }
    index = next;
  }
  return index;
}

export function scanEnvelope(bytes: Uint8Array): MessageEnvelope {
  return new EnvelopeScanner().push(bytes).envelope();
}

function parseKey(literal: string): unknown {
  return literal.includes('\\') ? parse(literal) : literal.slice(1, -1);
}

/** Skips `undefined` explicitly, because a thrown error costs more than the whole scan. */
function parse(literal: string | undefined): unknown {
  return literal === undefined ? undefined : parseJsonOrUndefined(literal);
}
