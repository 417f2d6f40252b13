/** Control and invisible characters, with which a sender could change how text is displayed. */
export const HIDDEN_CHARACTERS =
  /[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}\p{Default_Ignorable_Code_Point}]/gu;
const FAMILIAR_ESCAPES: Record<string, string> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

/** Makes text one line, in which every character is visible. */
export function escapeHiddenCharacters(text: string): string {
  return text.replace(
    HIDDEN_CHARACTERS,
    (character) => FAMILIAR_ESCAPES[character] ?? toUnicodeEscape(character),
  );
}

/** The same for valid JSON, which keeps its value. It is not parsed, so numbers keep every digit. */
export function escapeHiddenInJson(json: string): string {
  // Valid JSON has these three between its tokens only, and the other hidden characters in strings only.
  return json.replace(/[\n\r\t]+/g, ' ').replace(HIDDEN_CHARACTERS, toUnicodeEscape);
}

export function toUnicodeEscape(character: string): string {
  return character
    .split('')
    .map((unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`)
    .join('');
}
