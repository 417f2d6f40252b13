/** Characters that are drawn as nothing, pass for a space, or turn the text around them. */
export const UNSEEN =
  /(?![ \n\t])[\p{Cc}\p{Cf}\p{Cs}\p{Z}\p{Default_Ignorable_Code_Point}\u2800\ufffc]/gu;

export interface Piece {
  readonly text: string;
  readonly isUnseen: boolean;
}

const FAMILIAR: Record<string, string> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };
const IN_A_BLOCK = new RegExp(`(${UNSEEN.source})`, 'u');
const IN_A_LINE = new RegExp(`(${UNSEEN.source}|[\\n\\t])`, 'u');

export function nameOf(character: string): string {
  const code = (character.codePointAt(0) ?? 0).toString(16).toUpperCase().padStart(4, '0');
  return FAMILIAR[character] ?? `U+${code}`;
}

/** Cuts text into what can be shown as it is, and the names of what cannot. */
export function piecesOf(text: string, isMultiline: boolean): Piece[] {
  return text
    .split(isMultiline ? IN_A_BLOCK : IN_A_LINE)
    .map((part, index) =>
      index % 2 === 1 ? { text: nameOf(part), isUnseen: true } : { text: part, isUnseen: false },
    );
}

/** For a place that takes no markup, such as an option or a label. */
export function visible(text: string): string {
  return piecesOf(text, false)
    .map((piece) => (piece.isUnseen ? `⟨${piece.text}⟩` : piece.text))
    .join('');
}
