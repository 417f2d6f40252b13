/** What can be learnt of a message without parsing it. */
export interface Envelope {
  /** As JSON text. */
  readonly id?: string;
  readonly method?: string;
  readonly isResponse: boolean;
}

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const OPENERS = new Set([0x5b, 0x7b]);
const CLOSERS = new Set([0x5d, 0x7d]);
const MAX_STRING_BYTES = 1024;
const MAX_OUTLINE_BYTES = 16 * 1024;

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

  push(bytes: Uint8Array): this {
    for (let index = 0; index < bytes.length; index += 1) {
      if (this.stringStart === undefined) {
        this.readStructure(bytes[index] ?? 0);
      } else {
        const isPlain = this.depth > 1 && !this.escaped && bytes[index] !== BACKSLASH;
        index = isPlain ? skipText(bytes, index) : index;
        this.readString(bytes[index] ?? 0, this.stringStart);
      }
    }
    return this;
  }

  envelope(): Envelope {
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

  private readStructure(byte: number): void {
    if (OPENERS.has(byte)) {
      this.depth += 1;
    }
    if (byte === QUOTE) {
      this.stringStart = this.outline.length;
    }
    if (byte > 0x20) {
      this.keep(byte);
    }
    if (CLOSERS.has(byte)) {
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

  private keep(byte: number): void {
    if (this.depth === 1 && this.outline.length < MAX_OUTLINE_BYTES) {
      this.outline.push(byte);
    }
  }
}

/** From inside a string, the last place that is surely no part of an escape, up to the next quote. */
function skipText(bytes: Uint8Array, start: number): number {
  const quote = bytes.indexOf(QUOTE, start);
  let index = quote === -1 ? bytes.length - 1 : quote;
  while (index > start && bytes[index - 1] === BACKSLASH) {
    index -= 1;
  }
  return index;
}

export function envelopeOf(bytes: Uint8Array): Envelope {
  return new EnvelopeScanner().push(bytes).envelope();
}

function parseKey(literal: string): unknown {
  return literal.includes('\\') ? parse(literal) : literal.slice(1, -1);
}

/** What is absent is not tried: an error costs more than all the rest. */
function parse(literal: string | undefined): unknown {
  try {
    return literal === undefined ? undefined : JSON.parse(literal);
  } catch {
    return undefined;
  }
}
