/**
 * Edits YAML by splicing its text. Printing the syntax tree again would change the spacing, the
 * quotes and the line breaks of everything else.
 */
import { isCollection, isMap, isNode, isPair, isScalar, isSeq, stringify } from 'yaml';
import type { Pair, YAMLMap } from 'yaml';
import { findYamlPair, type YamlSource } from './source.js';

type Keys = readonly string[];

/** Adds `name: value` to the mapping at `path`, which need not exist. */
export function insertYamlEntry(
  source: YamlSource,
  path: Keys,
  name: string,
  item: unknown,
): string {
  const { text } = source;
  const entry = { [name]: item };
  const key = path.at(-1);
  const map = source.document.getIn(path, true);
  if (isMap(map) && (map.items.length > 0 || key === undefined)) {
    return append(text, map, entry);
  }
  const parent = source.document.getIn(path.slice(0, -1), true);
  const pair = isMap(parent) && key !== undefined ? findYamlPair(parent, key) : undefined;
  if (!isMap(parent) || !pair) {
    return key === undefined ? text : insertYamlEntry(source, path.slice(0, -1), key, entry);
  }
  return parent.flow ? fillFlow(text, pair, entry) : fillBlock(text, pair, entry);
}

/** Also removes the comments on the entry's own lines. All other comments stay. */
export function deleteYamlEntry(source: YamlSource, path: Keys, name: string): string {
  const { text } = source;
  const map = source.document.getIn(path, true);
  const pair = isMap(map) ? findYamlPair(map, name) : undefined;
  if (!isMap(map) || !pair) {
    return text;
  }
  if (map.flow) {
    return deleteFromFlow(text, map, pair);
  }
  return cut(text, lineStart(text, startOf(pair.key)), nextLine(text, endOf(pair)));
}

/** Replaces a scalar in place, so that its comment stays. Undefined if `path` has no scalar. */
export function replaceYamlScalar(
  source: YamlSource,
  path: Keys,
  word: string,
): string | undefined {
  const { text, document } = source;
  const node = document.getIn(path, true);
  if (!isScalar(node) || node.value === null) {
    return undefined;
  }
  return cut(text, startOf(node), endOf(node), node.type === 'PLAIN' ? word : JSON.stringify(word));
}

/** Adds an item to the list at `path`. Undefined if there is no list there. */
export function appendYamlItem(source: YamlSource, path: Keys, item: object): string | undefined {
  const { text, document } = source;
  const list = document.getIn(path, true);
  if (!isSeq(list)) {
    return undefined;
  }
  const last = list.items.at(-1);
  if (list.flow) {
    const offset = last ? endOf(last) : startOf(list) + 1;
    return cut(text, offset, offset, `${last ? ', ' : ''}${JSON.stringify(item)}`);
  }
  const indent = indentAt(text, startOf(list));
  return insertLines(text, afterNestedComments(text, endOf(last), indent), [item], indent);
}

function append(text: string, map: YAMLMap, entry: object): string {
  const last = map.items.at(-1);
  if (!last) {
    return cut(text, startOf(map), endOf(map), JSON.stringify(entry, null, indentUnit(text)));
  }
  const indent = indentAt(text, startOf(last.key));
  if (!map.flow) {
    return insertLines(text, afterNestedComments(text, endOf(last), indent), entry, indent);
  }
  const end = endOf(last);
  if (!startsLine(text, startOf(last.key))) {
    return cut(text, end, end, `,${JSON.stringify(entry).slice(1, -1)}`);
  }
  const unit = indentUnit(text);
  const lines = JSON.stringify(entry, null, unit).slice(1, -2);
  return cut(text, end, end, `,${lines.replaceAll(`\n${unit}`, `\n${indent}`)}`);
}

function fillBlock(text: string, pair: Pair, entry: object): string {
  const colon = text.indexOf(':', endOf(pair.key)) + 1;
  const bare = cut(text, colon, Math.max(colon, endOf(pair)));
  const indent = indentAt(text, startOf(pair.key));
  const offset = afterNestedComments(bare, colon, indent);
  return insertLines(bare, offset, entry, indent + indentUnit(text));
}

function fillFlow(text: string, pair: Pair, entry: object): string {
  const key = startOf(pair.key);
  const json = JSON.stringify(entry, null, startsLine(text, key) ? indentUnit(text) : undefined);
  const indented = json.replaceAll('\n', `\n${indentAt(text, key)}`);
  const separator = /^: ?/.exec(text.slice(endOf(pair.key)))?.[0] ?? ': ';
  return cut(text, endOf(pair.key), endOf(pair), separator + indented);
}

function deleteFromFlow(text: string, map: YAMLMap, pair: Pair): string {
  const start = startOf(pair.key);
  const end = endOf(pair);
  const comma = commaAfter(text, end);
  if (comma !== undefined) {
    const ownsLines = startsLine(text, start) && /^[ \t]*(#.*)?\n/.test(text.slice(comma + 1));
    return ownsLines
      ? cut(text, lineStart(text, start), nextLine(text, comma))
      : cut(text, start, comma + 1 + indentAt(text.slice(comma + 1), 0).length);
  }
  const shorter = cut(text, text.slice(0, start).replace(/\n?[ \t]*$/, '').length, end);
  // JSON allows no comma after the last entry.
  const previous = map.items.at(-2);
  const stray = previous && commaAfter(text, endOf(previous));
  if (stray !== undefined) {
    return cut(shorter, stray, stray + 1);
  }
  const open = startOf(map);
  return shorter.slice(0, open) + shorter.slice(open).replace(/^\{\s+\}/, '{}');
}

function insertLines(text: string, offset: number, entry: object, indent: string): string {
  const options = { indent: indentUnit(text).length, lineWidth: 0, blockQuote: false };
  const lines = stringify(entry, options).replace(/(?<=^|\n)(?=[^\n])/g, indent);
  return cut(text, offset, offset, text[offset - 1] === '\n' ? lines : `\n${lines}`);
}

/** The start of the line after `offset`, past any comments that are nested deeper than `indent`. */
function afterNestedComments(text: string, offset: number, indent: string): number {
  const start = nextLine(text, offset);
  const comments = new RegExp(`^(?:${indent} +#.*\\n)*`).exec(text.slice(start));
  return start + (comments?.[0].length ?? 0);
}

function commaAfter(text: string, offset: number): number | undefined {
  const gap = /^(?:\s|#.*\n)*,/.exec(text.slice(offset));
  return gap ? offset + gap[0].length - 1 : undefined;
}

function startOf(node: unknown): number {
  return (isNode(node) ? node.range?.[0] : undefined) ?? 0;
}

/** Where the last value ends. The parser's own range of a block runs on over later comments. */
function endOf(node: unknown): number {
  if (isPair(node)) {
    const isEmpty = startOf(node.value) === endOf(node.value);
    return endOf(isEmpty ? node.key : node.value);
  }
  if (isCollection(node) && !node.flow) {
    return endOf(node.items.at(-1));
  }
  return (isNode(node) ? node.range?.[1] : undefined) ?? 0;
}

function lineStart(text: string, offset: number): number {
  return text.slice(0, offset).lastIndexOf('\n') + 1;
}

/** A block scalar already ends after its line break. */
function nextLine(text: string, offset: number): number {
  const lineBreak = text.indexOf('\n', offset - 1);
  return lineBreak < 0 ? text.length : lineBreak + 1;
}

function indentAt(text: string, offset: number): string {
  return /^[ \t]*/.exec(text.slice(lineStart(text, offset)))?.[0] ?? '';
}

function startsLine(text: string, offset: number): boolean {
  return lineStart(text, offset) + indentAt(text, offset).length === offset;
}

function indentUnit(text: string): string {
  return /^[ \t]+(?=[\w"])/m.exec(text)?.[0] ?? '  ';
}

function cut(text: string, start: number, end: number, replacement = ''): string {
  return text.slice(0, start) + replacement + text.slice(end);
}
