/**
 * Edits of text that both formats need. Their libraries' own editors delete the comments around a
 * key that they remove.
 */
export type TextRange = readonly [start: number, end: number];

export function spliceText(text: string, [start, end]: TextRange, replacement: string): string {
  return text.slice(0, start) + replacement + text.slice(end);
}

export function detectLineEnding(text: string): string {
  return /\r*\n|\r/.exec(text)?.[0] ?? '\n';
}

/** The break and the indent before `offset`, if only those come before it on its line. */
export function newlineAndIndentAt(text: string, offset: number): string | undefined {
  const line = text.slice(startOfLine(text, offset), offset);
  return /^[ \t]*$/.test(line) ? detectLineEnding(text) + line : undefined;
}

function startOfLine(text: string, offset: number): number {
  const before = text.slice(0, offset);
  return Math.max(before.lastIndexOf('\n'), before.lastIndexOf('\r')) + 1;
}

/** The comments within `range`, each followed by a new line. */
export function commentsInRange(
  text: string,
  [start, end]: TextRange,
  comments: TextRange[],
): string {
  const lead = newlineAndIndentAt(text, start) ?? detectLineEnding(text);
  return comments
    .filter(([from, to]) => from >= start && to <= end)
    .map((comment) => text.slice(...comment) + lead)
    .join('');
}

/** Removes all of `range` but its comments, and the line too if nothing is left on it. */
export function removeKeepingComments(
  text: string,
  range: TextRange,
  comments: TextRange[],
): string {
  const [start, end] = range;
  const kept = commentsInRange(text, range, comments);
  const [rest = '', ending] = /^[ \t]*(\r*\n|\r|$)?/.exec(text.slice(end)) ?? [];
  if (ending === undefined || newlineAndIndentAt(text, start) === undefined) {
    return spliceText(text, [start, end + rest.length - (ending?.length ?? 0)], kept);
  }
  return kept === ''
    ? spliceText(text, [startOfLine(text, start), end + rest.length], '')
    : spliceText(text, range, kept.trimEnd());
}

/** Removes a member of a list with one of its commas. `previousEnd` is absent for the first. */
export function removeListMember(
  text: string,
  range: TextRange,
  previousEnd: number | undefined,
  comments: TextRange[],
): string {
  const after = commaAfter(text, range[1], comments);
  if (after !== undefined) {
    return removeKeepingComments(text, [range[0], after + 1], comments);
  }
  const before = previousEnd === undefined ? undefined : commaAfter(text, previousEnd, comments);
  const without = removeKeepingComments(text, range, comments);
  return before === undefined ? without : spliceText(without, [before, before + 1], '');
}

function commaAfter(text: string, offset: number, comments: TextRange[]): number | undefined {
  const next = offset + text.slice(offset).search(/\S|$/);
  const comment = comments.find(([start]) => start === next);
  if (comment) {
    return commaAfter(text, comment[1], comments);
  }
  return text[next] === ',' ? next : undefined;
}
