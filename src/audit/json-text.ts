/** Reads JSON as text: parsing it would round its numbers and drop repeated keys. */

const BACKSLASH = 0x5c;
/** Escapes, each with the plain text after it. The bound keeps the engine's stack small. */
const ESCAPES = /(?:\\[^][^"\\]*){1,1024}/y;

/** Splits JSON into its string literals, quotes included, and the stretches between them. */
export function* splitAtStrings(json: string): Generator<string> {
  let position = 0;
  for (let open = json.indexOf('"'); open !== -1; open = json.indexOf('"', position)) {
    yield json.slice(position, open);
    position = endOfString(json, open);
    yield json.slice(open, position);
  }
  yield json.slice(position);
}

/** The keys and values of valid JSON as a person would read them, without syntax or escapes. */
export function decodedText(json: string): string {
  let text = '';
  for (const piece of splitAtStrings(json)) {
    // A piece of valid JSON that starts with a quote is a string.
    text += piece.startsWith('"')
      ? (JSON.parse(piece) as string)
      : piece.replace(/[[\]{}:,]/g, ' ');
  }
  return text;
}

/** The text itself if it is valid JSON, and otherwise a JSON string that holds it. */
export function asJson(text: string): string {
  try {
    JSON.parse(text);
    return text;
  } catch {
    return JSON.stringify(text);
  }
}

/** The index after the string that opens at `open`. */
export function endOfString(json: string, open: number): number {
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

export function isEscaped(json: string, index: number): boolean {
  let start = index;
  while (json[start - 1] === '\\') {
    start -= 1;
  }
  return (index - start) % 2 === 1;
}
