/** JSON, with comments and trailing commas. */
import {
  findNodeAtLocation,
  parse,
  parseTree,
  printParseErrorCode,
  visit,
  type JSONVisitor,
  type Node,
  type ParseError,
} from 'jsonc-parser';
import { isObject } from '../../platform/json/values.js';
import {
  rejectProtoKey,
  settingsSyntaxError,
  type KeyPath,
  type SettingsFormat,
} from './format.js';
import {
  CommentSafeEditor,
  detectLineEnding,
  newlineAndIndentAt,
  spliceText,
  type TextRange,
} from './splice.js';

const LENIENT = { allowTrailingComma: true, allowEmptyContent: true };

export const jsoncFormat: SettingsFormat = {
  parse(file, text) {
    const errors: ParseError[] = [];
    const values: unknown = parse(text, errors, LENIENT) ?? {};
    const [error] = errors;
    if (error) {
      const cause = printParseErrorCode(error.error).replace(/\B[A-Z]/g, ' $&');
      const message = `This is not JSON: ${cause.toLowerCase()}.`;
      throw settingsSyntaxError(file, text, error.offset, message);
    }
    if (!isObject(values)) {
      const message = 'The file must hold an object, which starts with "{".';
      throw settingsSyntaxError(file, text, 0, message);
    }
    checkKeys(file, text);
    return values;
  },

  set(written, path, key, value) {
    const text = parseTree(written, [], LENIENT)
      ? written
      : `${written}{}${detectLineEnding(written)}`;
    const { object, members, index } = locate(text, path, key);
    const [existing, last] = [members[index], members.at(-1)];
    if (existing) {
      const range = rangeOf(existing);
      const member = writeMember(key, value, newlineAndIndentAt(text, existing.offset));
      return spliceText(text, range, withComments(text).commentsIn(range) + member);
    }
    if (last) {
      return append(text, last, key, value);
    }
    const lead = `${detectLineEnding(text)}  `;
    const inside = object.offset + 1;
    const line = lead + writeMember(key, value, lead) + detectLineEnding(text);
    return spliceText(text, [inside, inside], line);
  },

  remove(text, path, key) {
    const { members, index } = locate(text, path, key);
    const [member, previous] = [members[index], members[index - 1]];
    return member
      ? withComments(text).removeMember(rangeOf(member), previous && rangeOf(previous)[1])
      : text;
  },

  show: (key, value) => writeMember(key, value, undefined),
};

function checkKeys(file: string, text: string): void {
  const open: Set<string>[] = [];
  const visitor: JSONVisitor = {
    onObjectBegin: () => void open.push(new Set()),
    onObjectEnd: () => void open.pop(),
    onObjectProperty(key, offset) {
      rejectProtoKey(file, text, offset, key);
      // The editor would change the first of the two, and the agent would read the last.
      if (open.at(-1)?.has(key)) {
        throw settingsSyntaxError(file, text, offset, 'This key appears twice. Remove one.');
      }
      open.at(-1)?.add(key);
    },
  };
  visit(text, visitor, LENIENT);
}

function locate(
  text: string,
  path: KeyPath,
  key: string,
): { object: Node; members: Node[]; index: number } {
  const root = parseTree(text, [], LENIENT);
  const object = root && findNodeAtLocation(root, [...path]);
  if (object?.type !== 'object') {
    throw new Error(`There is no object at ${path.join('.')}.`);
  }
  const members = object.children ?? [];
  const index = members.findIndex(({ children }) => children?.[0]?.value === key);
  return { object, members, index };
}

/** A comment at the end of the last member's line stays with that member. */
function append(text: string, last: Node, key: string, value: unknown): string {
  const [start, end] = rangeOf(last);
  const lead = newlineAndIndentAt(text, start);
  const member = writeMember(key, value, lead);
  const [rest, comma] = /^[ \t]*(,)?[ \t]*(?:\/\/.*)?(?=[\r\n])/.exec(text.slice(end)) ?? [];
  if (lead === undefined || rest === undefined) {
    return spliceText(text, [end, end], `,${lead ?? ' '}${member}`);
  }
  const lines = comma ? `${rest}${lead}${member},` : `,${rest}${lead}${member}`;
  return spliceText(text, [end, end + rest.length], lines);
}

/** Over several lines where members have lines of their own. */
function writeMember(key: string, value: unknown, lead: string | undefined): string {
  const written =
    lead === undefined
      ? JSON.stringify(value)
      : JSON.stringify(value, null, lead.includes('\t') ? '\t' : 2).replaceAll('\n', lead);
  return `${JSON.stringify(key)}: ${written}`;
}

function withComments(text: string): CommentSafeEditor {
  const comments: TextRange[] = [];
  visit(text, { onComment: (offset, length) => comments.push([offset, offset + length]) }, LENIENT);
  return new CommentSafeEditor(text, comments);
}

function rangeOf({ offset, length }: Node): TextRange {
  return [offset, offset + length];
}
