import { isMap, isNode, isScalar, isSeq, LineCounter, parseDocument } from 'yaml';
import type { Document, Pair, YAMLMap } from 'yaml';
import type { ConfigPath } from '../policy/syntax/findings.js';
import { ConfigError, type TextPosition } from './error.js';
import { describeYamlError } from './syntax-errors.js';

/** The text of a config with its syntax tree, which knows where each value stands. */
export class YamlSource {
  readonly document: Document.Parsed;
  private readonly lines = new LineCounter();

  /** Throws unless the text is one YAML document. */
  constructor(
    readonly file: string,
    readonly text: string,
  ) {
    this.document = parseDocument(text, {
      lineCounter: this.lines,
      prettyErrors: false,
      resolveKnownTags: false,
      schema: 'core',
      stringKeys: true,
    });
    // A warning means that part of the text was ignored. After one error, the rest are echoes.
    const faults = [...this.document.errors, ...this.document.warnings];
    const [fault] = faults.sort((one, other) => one.pos[0] - other.pos[0]);
    if (fault) {
      const line = text.split('\n')[this.positionAt(fault.pos[0]).line - 1] ?? '';
      throw this.errorAt(fault.pos[0], describeYamlError(fault.code, line));
    }
  }

  errorAt(offset: number, message: string): ConfigError {
    return new ConfigError(this.file, [{ position: this.positionAt(offset), message }]);
  }

  /** Where the key or the item at `path` starts, or else the nearest one on the way there. */
  positionOf(path: ConfigPath): TextPosition {
    let node: unknown = this.document.contents;
    let offset = startOf(node) ?? 0;
    for (const step of path) {
      const pair = isMap(node) ? findYamlPair(node, step) : undefined;
      node = isSeq(node) && typeof step === 'number' ? node.items[step] : pair?.value;
      offset = startOf(pair?.key ?? node) ?? offset;
    }
    return this.positionAt(offset);
  }

  private positionAt(offset: number): TextPosition {
    const { line, col } = this.lines.linePos(offset);
    return { line, column: col };
  }
}

export function findYamlPair<Key, Value>(
  map: YAMLMap<Key, Value>,
  key: PropertyKey,
): Pair<Key, Value> | undefined {
  return map.items.find((pair) => isScalar(pair.key) && pair.key.value === key);
}

function startOf(node: unknown): number | undefined {
  return isNode(node) ? node.range?.[0] : undefined;
}
