import { isEscapedAt, splitAtJsonStrings } from '../platform/json/json-text.js';

/** The limits on each string that are tried in turn. */
const STRING_LIMITS = [128 * 1024, 16 * 1024, 1024, 64];
const LONGEST_ESCAPE = '\\u0000'.length;

/** Keeps the first `limit` characters, and says how many more there were. */
export function truncateWithCount(text: string, limit: number): string {
  if (text.length <= limit) {
    return text;
  }
  const splitsPair = (text.codePointAt(limit - 1) ?? 0) > 0xffff;
  const end = splitsPair ? limit - 1 : limit;
  return `${text.slice(0, end)}…[${text.length - end} more characters]`;
}

/**
 * Makes JSON fit by cutting its longest strings, so that a large `content` cannot push the `path`
 * after it out of the record. Only when that is not enough is the structure given up.
 */
export function truncateJsonStrings(json: string, limit: number): string {
  if (json.length <= limit) {
    return json;
  }
  const pieces = piecesOf(json, limit);
  for (const stringLimit of STRING_LIMITS) {
    const shortened = shortenStrings(pieces, stringLimit, limit);
    if (shortened !== undefined) {
      return shortened;
    }
  }
  return JSON.stringify({ '…': truncateWithCount(json, limit / 2) });
}

/** Reads the JSON once for all the limits, and stops where even the lowest cannot make it fit. */
function piecesOf(json: string, limit: number): string[] {
  const pieces: string[] = [];
  let least = 0;
  for (const piece of splitAtJsonStrings(json)) {
    const isString = piece.startsWith('"');
    const kept = isString ? piece : piece.trim();
    pieces.push(kept);
    least += isString ? Math.min(kept.length, Math.min(...STRING_LIMITS)) : kept.length;
    if (least > limit) {
      break;
    }
  }
  return pieces;
}

function shortenStrings(pieces: string[], stringLimit: number, limit: number): string | undefined {
  let result = '';
  for (const piece of pieces) {
    result += piece.startsWith('"') ? shortenLiteral(piece, stringLimit) : piece;
    if (result.length > limit) {
      return undefined;
    }
  }
  return result;
}

function shortenLiteral(literal: string, limit: number): string {
  const content = literal.slice(1, -1);
  if (content.length <= limit) {
    return literal;
  }
  // Stop short of any escape that the cut might split.
  const backslash = content.lastIndexOf('\\', limit - 1);
  const mightSplit = backslash > limit - LONGEST_ESCAPE && !isEscapedAt(content, backslash);
  return `"${truncateWithCount(content, mightSplit ? backslash : limit)}"`;
}
