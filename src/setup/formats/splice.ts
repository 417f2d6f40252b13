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

/** A text and the places of its comments. Each edit returns the new text, with every comment kept. */
export class CommentSafeEditor {
  constructor(
    private readonly text: string,
    private readonly comments: TextRange[],
  ) {}

  /** The comments within `range`, each followed by a new line. */
  commentsIn([start, end]: TextRange): string {
    const lead = newlineAndIndentAt(this.text, start) ?? detectLineEnding(this.text);
    return this.comments
      .filter(([from, to]) => from >= start && to <= end)
      .map((comment) => this.text.slice(...comment) + lead)
      .join('');
  }

  /** Removes `range`, and its line too if nothing is left on it. */
  remove(range: TextRange): string {
    const { text } = this;
    const [start, end] = range;
    const kept = this.commentsIn(range);
    const [rest = '', ending] = /^[ \t]*(\r*\n|\r|$)?/.exec(text.slice(end)) ?? [];
    if (ending === undefined || newlineAndIndentAt(text, start) === undefined) {
      return spliceText(text, [start, end + rest.length - (ending?.length ?? 0)], kept);
    }
    return kept === ''
      ? spliceText(text, [startOfLine(text, start), end + rest.length], '')
      : spliceText(text, range, kept.trimEnd());
  }

  /** Removes a member of a list with one of its commas. `previousEnd` is absent for the first. */
  removeMember(range: TextRange, previousEnd: number | undefined): string {
    const after = this.commaAfter(range[1]);
    if (after !== undefined) {
      return this.remove([range[0], after + 1]);
    }
    const before = previousEnd === undefined ? undefined : this.commaAfter(previousEnd);
    const without = this.remove(range);
    return before === undefined ? without : spliceText(without, [before, before + 1], '');
  }

  private commaAfter(offset: number): number | undefined {
    const next = offset + this.text.slice(offset).search(/\S|$/);
    const comment = this.comments.find(([start]) => start === next);
    if (comment) {
      return this.commaAfter(comment[1]);
    }
    return this.text[next] === ',' ? next : undefined;
  }
}
