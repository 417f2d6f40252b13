/**
 * Reads and edits JSON as text. A round trip through `JSON.parse` would round large numbers and
 * reorder keys, so an edit changes the named part and leaves every other character alone.
 * All functions expect valid JSON.
 */

export type JsonPath = readonly string[];

interface MemberSpan {
  key: string;
  start: number;
  valueStart: number;
  end: number;
}

const QUOTE = 0x22;
const COMMA = 0x2c;
const COLON = 0x3a;
const OPEN_ARRAY = 0x5b;
const BACKSLASH = 0x5c;
const CLOSE_ARRAY = 0x5d;
const OPEN_OBJECT = 0x7b;
const CLOSE_OBJECT = 0x7d;

const NOT_SPACE = /[^\0- ]/g;
const END_OF_SCALAR = /[\0- ,\]}]/g;
const STRUCTURE = /["[\]{}]/g;
const PUNCTUATION = /["[\]{},:]/g;
/** Escapes, each with the plain text after it. The bound keeps the engine's stack small. */
const ESCAPES = /(?:\\[^][^"\\]*){1,1024}/y;
/** A loop is quicker over a few characters, and a regular expression over many. */
const SHORT_RUN = 16;

/** From this length on, an object's members are found once, however often the layers read it. */
const LARGE_OBJECT = 64 * 1024;
const MAX_LARGE_OBJECTS = 8;
/** Emptied at the next turn of the event loop, so that it keeps no message alive. */
let largeObjects: { text: string; members: readonly MemberSpan[] }[] = [];

/** The index after the string that opens at `open`. */
export function endOfJsonString(json: string, open: number): number {
  const quote = json.indexOf('"', open + 1);
  if (quote === -1 || json.charCodeAt(quote - 1) !== BACKSLASH) {
    return quote === -1 ? json.length : quote + 1;
  }
  // Over many escapes, a regular expression is several times as quick as a search for each quote.
  let index = json.indexOf('\\', open + 1);
  for (ESCAPES.lastIndex = index; ESCAPES.test(json);) {
    index = ESCAPES.lastIndex;
  }
  return json[index] === '"' ? index + 1 : json.length;
}

/** Whether an odd number of backslashes precedes `index`. */
export function isEscapedAt(json: string, index: number): boolean {
  let start = index;
  while (json[start - 1] === '\\') {
    start -= 1;
  }
  return (index - start) % 2 === 1;
}

/** The index of the next quote, bracket, comma or colon, or else the text's length. */
export function nextJsonPunctuation(text: string, start: number): number {
  const end = Math.min(start + SHORT_RUN, text.length);
  for (let index = start; index < end; index += 1) {
    const code = text.charCodeAt(index);
    if (code === COMMA || code === COLON || isStructure(code)) {
      return index;
    }
  }
  return search(PUNCTUATION, text, end);
}

export function decodeJsonString(literal: string): string {
  // The cast holds because the caller passes a string literal.
  return literal.includes('\\') ? (JSON.parse(literal) as string) : literal.slice(1, -1);
}

/** The text of the value at `path`. */
export function readJsonAt(text: string, path: JsonPath): string | undefined {
  let value = text;
  for (const key of path) {
    const member = findMember(value, key);
    if (!member) {
      return undefined;
    }
    value = value.slice(member.valueStart, member.end);
  }
  return value;
}

/** Sets the value at `path`, making the objects that lead to it. */
export function writeJsonAt(text: string, [key, ...rest]: JsonPath, value: string): string {
  if (key === undefined) {
    return value;
  }
  const object = text[skipWhitespace(text, 0)] === '{' ? text : '{}';
  const member = findMember(object, key);
  if (member) {
    const written = writeJsonAt(object.slice(member.valueStart, member.end), rest, value);
    return object.slice(0, member.valueStart) + written + object.slice(member.end);
  }
  const opened = object.slice(0, object.lastIndexOf('}'));
  const comma = opened.trimEnd().endsWith('{') ? '' : ',';
  const added = `${JSON.stringify(key)}:${writeJsonAt('{}', rest, value)}`;
  return opened + comma + added + object.slice(opened.length);
}

export function removeJsonAt(text: string, [key, ...rest]: JsonPath): string {
  const members = membersOf(text);
  const index = members.findLastIndex((member) => member.key === key);
  const member = members[index];
  if (!member) {
    return text;
  }
  if (rest.length > 0) {
    const inner = removeJsonAt(text.slice(member.valueStart, member.end), rest);
    return text.slice(0, member.valueStart) + inner + text.slice(member.end);
  }
  const next = members[index + 1];
  if (next) {
    return text.slice(0, member.start) + text.slice(next.start);
  }
  return text.slice(0, members[index - 1]?.end ?? member.start) + text.slice(member.end);
}

/** Each key of an object with the text of its value; nothing for any other value. */
export function jsonEntries(text: string | undefined = ''): [string, string][] {
  return membersOf(text).map((member) => [member.key, text.slice(member.valueStart, member.end)]);
}

/** The text of each element of an array, up to `most`; nothing for any other value. */
export function jsonElements(text: string | undefined = '', most = Infinity): string[] {
  const elements: string[] = [];
  let index = firstInside(text, '[');
  while (index < text.length && text[index] !== ']' && elements.length < most) {
    const end = endOfValue(text, index);
    elements.push(text.slice(index, end));
    index = nextInside(text, end);
  }
  return elements;
}

export function toJsonObject(entries: Iterable<readonly [string, string]>): string {
  return `{${Array.from(entries, ([key, value]) => `${JSON.stringify(key)}:${value}`).join(',')}}`;
}

export function toJsonArray(elements: readonly string[]): string {
  return `[${elements.join(',')}]`;
}

/** Splits JSON into its string literals, quotes included, and the stretches between them. */
export function* splitAtJsonStrings(json: string): Generator<string> {
  let position = 0;
  for (let open = json.indexOf('"'); open !== -1; open = json.indexOf('"', position)) {
    yield json.slice(position, open);
    position = endOfJsonString(json, open);
    yield json.slice(open, position);
  }
  yield json.slice(position);
}

/** The keys and values of valid JSON as plain text, without syntax or escapes. */
export function jsonToPlainText(json: string): string {
  let text = '';
  for (const piece of splitAtJsonStrings(json)) {
    // A piece of valid JSON that starts with a quote is a string.
    text += piece.startsWith('"')
      ? (JSON.parse(piece) as string)
      : piece.replace(/[[\]{}:,]/g, ' ');
  }
  return text;
}

/** The text itself if it is valid JSON, and otherwise a JSON string that holds it. */
export function toValidJson(text: string): string {
  try {
    JSON.parse(text);
    return text;
  } catch {
    return JSON.stringify(text);
  }
}

/** Passes every string, keys included, through `change`. An unchanged one keeps its spelling. */
export function mapJsonStrings(text: string, change: (value: string) => string): string {
  let changed = '';
  let copied = 0;
  let start = text.indexOf('"');
  while (start !== -1) {
    const end = endOfJsonString(text, start);
    const before = decodeJsonString(text.slice(start, end));
    const after = change(before);
    if (after !== before) {
      changed += text.slice(copied, start) + JSON.stringify(after);
      copied = end;
    }
    start = text.indexOf('"', end);
  }
  return changed + text.slice(copied);
}

/** A canonical text for values that differ only in white space, escapes or key order. */
export function canonicalJson(text: string): string {
  let index = 0;
  // One pass, and no `join`: either would otherwise go over a value once for each level above it.
  const readValue = (): string => {
    const start = skipWhitespace(text, index);
    const opener = text[start];
    if (opener !== '{' && opener !== '[') {
      index = endOfValue(text, start);
      const literal = text.slice(start, index);
      return literal.includes('\\') ? JSON.stringify(decodeJsonString(literal)) : literal;
    }
    const items: [key: string, text: string][] = [];
    index = skipWhitespace(text, start + 1);
    while (index < text.length && text[index] !== '}' && text[index] !== ']') {
      const key = opener === '{' ? `${readValue()}:` : '';
      index = key === '' ? index : skipWhitespace(text, index) + 1;
      items.push([key, readValue()]);
      index = skipWhitespace(text, index);
      index += Number(text[index] === ',');
    }
    index += 1;
    if (opener === '{') {
      items.sort((a, b) => (a[0] < b[0] ? -1 : 1));
    }
    const inside = items.reduce((all, [key, value]) => (all && `${all},`) + key + value, '');
    return opener === '{' ? `{${inside}}` : `[${inside}]`;
  };
  return readValue();
}

/** Outside strings a line break is only white space, and inside them it is always escaped. */
export function toSingleLineJson(text: string): string {
  return text.includes('\n') || text.includes('\r') ? text.replace(/[\r\n]/g, ' ') : text;
}

/** If a key is repeated, the last one wins, as in `JSON.parse`. */
function findMember(text: string, key: string): MemberSpan | undefined {
  return membersOf(text).findLast((member) => member.key === key);
}

function membersOf(text: string): readonly MemberSpan[] {
  if (text.length < LARGE_OBJECT) {
    return scanMembers(text);
  }
  const known = largeObjects.find((each) => each.text === text);
  if (known) {
    return known.members;
  }
  if (largeObjects.length === 0) {
    setImmediate(() => (largeObjects = []));
  }
  const members = scanMembers(text);
  largeObjects = [{ text, members }, ...largeObjects].slice(0, MAX_LARGE_OBJECTS);
  return members;
}

function scanMembers(text: string): MemberSpan[] {
  const members: MemberSpan[] = [];
  let start = firstInside(text, '{');
  while (start < text.length && text.charCodeAt(start) === QUOTE) {
    const keyEnd = endOfJsonString(text, start);
    const valueStart = skipWhitespace(text, skipWhitespace(text, keyEnd) + 1);
    const end = endOfValue(text, valueStart);
    members.push({ key: decodeJsonString(text.slice(start, keyEnd)), start, valueStart, end });
    start = nextInside(text, end);
  }
  return members;
}

function firstInside(text: string, bracket: '{' | '['): number {
  const start = skipWhitespace(text, 0);
  return text[start] === bracket ? skipWhitespace(text, start + 1) : text.length;
}

function nextInside(text: string, end: number): number {
  const index = skipWhitespace(text, end);
  return text[index] === ',' ? skipWhitespace(text, index + 1) : text.length;
}

function endOfValue(text: string, start: number): number {
  if (!isStructure(text.charCodeAt(start))) {
    return search(END_OF_SCALAR, text, start);
  }
  let depth = 0;
  let index = start;
  for (;;) {
    const code = text.charCodeAt(index);
    depth += Number(code === OPEN_OBJECT || code === OPEN_ARRAY);
    depth -= Number(code === CLOSE_OBJECT || code === CLOSE_ARRAY);
    index = code === QUOTE ? endOfJsonString(text, index) : index + 1;
    if (depth <= 0 || (index = nextStructure(text, index)) === text.length) {
      return index;
    }
  }
}

function nextStructure(text: string, start: number): number {
  const end = Math.min(start + SHORT_RUN, text.length);
  for (let index = start; index < end; index += 1) {
    if (isStructure(text.charCodeAt(index))) {
      return index;
    }
  }
  return search(STRUCTURE, text, end);
}

function isStructure(code: number): boolean {
  // Setting this bit turns a square bracket into a curly one.
  const curly = code | 0x20;
  return code === QUOTE || curly === OPEN_OBJECT || curly === CLOSE_OBJECT;
}

export function skipWhitespace(text: string, start: number): number {
  return start < text.length && text.charCodeAt(start) <= 0x20
    ? search(NOT_SPACE, text, start)
    : start;
}

/** The index of the next character that `pattern` matches, or else the text's length. */
function search(pattern: RegExp, text: string, start: number): number {
  pattern.lastIndex = start;
  return pattern.test(text) ? pattern.lastIndex - 1 : text.length;
}
