import {
  getStaticTOMLValue,
  ParseError,
  parseTOML,
  traverseNodes,
  type AST,
} from 'toml-eslint-parser';
import { isObject, objectAt } from '../../platform/json/values.js';
import {
  rejectProtoKey,
  settingsSyntaxError,
  type KeyPath,
  type SettingsFormat,
} from './format.js';
import { CommentSafeEditor, detectLineEnding, newlineAndIndentAt, spliceText } from './splice.js';

/** A table's header or a key with its value, and the whole path that it stands for. */
type Statement =
  | { readonly path: KeyPath; readonly node: AST.TOMLTable }
  | { readonly path: KeyPath; readonly node: AST.TOMLKeyValue; readonly table: KeyPath };

export const tomlFormat: SettingsFormat = {
  parse(file, text) {
    try {
      const program = parseTOML(text);
      checkKeys(file, text, program);
      return objectAt(getStaticTOMLValue(program));
    } catch (error) {
      throw error instanceof ParseError
        ? settingsSyntaxError(file, text, error.index, `This is not TOML: ${error.message}.`)
        : error;
    }
  },

  set(written, path, key, value) {
    const whole = [...path, key];
    const { statements, source } = read(written);
    const same = statements.find(({ path }) => isWithin(path, whole) && isWithin(whole, path));
    if (same?.node.type === 'TOMLKeyValue') {
      const { range, value: old } = same.node;
      const kept = source.commentsIn(range);
      return spliceText(spliceText(written, old.range, write(value)), [range[0], range[0]], kept);
    }
    return append(tomlFormat.remove(written, path, key), path, key, value);
  },

  remove(text, path, key) {
    const { statements, source } = read(text);
    const found = statements.find((statement) => isWithin(statement.path, [...path, key]));
    return found ? tomlFormat.remove(removeStatement(source, found), path, key) : text;
  },

  show: (key, value) => `${writeKey(key)} = ${write(value)}`,
};

function checkKeys(file: string, text: string, program: AST.TOMLProgram): void {
  traverseNodes(program, {
    enterNode(node) {
      const keys = node.type === 'TOMLKey' ? getStaticTOMLValue(node) : [];
      keys.forEach((key) => rejectProtoKey(file, text, node.range[0], key));
    },
    leaveNode: () => undefined,
  });
}

function read(text: string): { statements: Statement[]; source: CommentSafeEditor } {
  const program = parseTOML(text);
  const statements = program.body[0].body.flatMap((node): Statement[] => {
    if (node.type === 'TOMLKeyValue') {
      return pairsOf(node, []);
    }
    const path = node.resolvedKey.map(String);
    return [{ path, node }, ...node.body.flatMap((pair) => pairsOf(pair, path))];
  });
  const comments = program.comments.map(({ range }) => range);
  return { statements, source: new CommentSafeEditor(text, comments) };
}

function pairsOf(node: AST.TOMLKeyValue, table: KeyPath): Statement[] {
  const path = [...table, ...getStaticTOMLValue(node.key)];
  const inner = node.value.type === 'TOMLInlineTable' ? node.value.body : [];
  return [{ path, node, table }, ...inner.flatMap((pair) => pairsOf(pair, path))];
}

/** Goes after the entry's last key, and is spelled like it: plain, dotted or inline. */
function append(text: string, path: KeyPath, key: string, value: unknown): string {
  const last = read(text)
    .statements.filter((statement) => 'table' in statement)
    .findLast(
      (pair) =>
        isWithin(pair.path, path) && isWithin(path, pair.table) && pair.path.length > path.length,
    );
  if (!last) {
    throw new Error(`There is no table at ${path.join('.')}.`);
  }
  const dotted = [...path.slice(last.table.length), key].map(writeKey).join('.');
  const pair = `${dotted} = ${write(value)}`;
  const [start, end] = last.node.range;
  if (last.node.parent.type === 'TOMLInlineTable') {
    return spliceText(text, [end, end], `, ${pair}`);
  }
  const endOfLine = end + text.slice(end).search(/[\r\n]|$/);
  const lead = newlineAndIndentAt(text, start) ?? detectLineEnding(text);
  return spliceText(text, [endOfLine, endOfLine], lead + pair);
}

function removeStatement(source: CommentSafeEditor, { node }: Statement): string {
  if (node.type === 'TOMLTable' || node.parent.type !== 'TOMLInlineTable') {
    return source.remove(node.range);
  }
  const previous = node.parent.body[node.parent.body.indexOf(node) - 1];
  return source.removeMember(node.range, previous?.range[1]);
}

function isWithin(path: KeyPath, outer: KeyPath): boolean {
  return outer.every((key, index) => path[index] === key);
}

function write(value: unknown): string {
  if (Array.isArray(value)) {
    return `[${value.map(write).join(', ')}]`;
  }
  if (isObject(value)) {
    const pairs = Object.entries(value).map(([key, inner]) => tomlFormat.show(key, inner));
    return `{ ${pairs.join(', ')} }`;
  }
  // JSON allows a bare DEL in a string, and TOML does not.
  return JSON.stringify(value).replaceAll('\x7f', '\\u007f');
}

function writeKey(key: string): string {
  return /^[\w-]+$/.test(key) ? key : write(key);
}
