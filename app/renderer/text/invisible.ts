/** Characters that are invisible, look like a space, or change the direction of text. */
export const INVISIBLE_CHARACTER_PATTERN =
  /(?![ \n\t])[\p{Cc}\p{Cf}\p{Cs}\p{Z}\p{Default_Ignorable_Code_Point}\u2800\ufffc]/gu;

interface TextSegment {
  readonly text: string;
  readonly isInvisible: boolean;
}

const FAMILIAR: Record<string, string> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };
const IN_A_BLOCK = new RegExp(`(${INVISIBLE_CHARACTER_PATTERN.source})`, 'u');
const IN_A_LINE = new RegExp(`(${INVISIBLE_CHARACTER_PATTERN.source}|[\\n\\t])`, 'u');

export function invisibleCharacterName(character: string): string {
  const code = (character.codePointAt(0) ?? 0).toString(16).toUpperCase().padStart(4, '0');
  return FAMILIAR[character] ?? `U+${code}`;
}

/** Splits text into visible parts, and the names of the invisible characters between them. */
export function splitAtInvisibleCharacters(text: string, isMultiline: boolean): TextSegment[] {
  return text
    .split(isMultiline ? IN_A_BLOCK : IN_A_LINE)
    .map((part, index) =>
      index % 2 === 1
        ? { text: invisibleCharacterName(part), isInvisible: true }
        : { text: part, isInvisible: false },
    );
}

/** Replaces invisible characters with their names, for a label or an option, which take no markup. */
export function revealInvisibleCharacters(text: string): string {
  return splitAtInvisibleCharacters(text, false)
    .map((piece) => (piece.isInvisible ? `⟨${piece.text}⟩` : piece.text))
    .join('');
}
