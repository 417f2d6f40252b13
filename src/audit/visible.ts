/** Characters that a reader obeys, or draws as nothing: whoever chose them chose what is seen. */
export const UNSEEN = /[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}\p{Default_Ignorable_Code_Point}]/gu;
const FAMILIAR_ESCAPES: Record<string, string> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

/** One line of text with nothing in it hidden. */
export function printable(text: string): string {
  return text.replace(UNSEEN, (character) => FAMILIAR_ESCAPES[character] ?? escape(character));
}

/** The same for valid JSON, which keeps its value. It is not parsed, so numbers keep every digit. */
export function printableJson(json: string): string {
  // Valid JSON has these three between its tokens only, and the other unseen ones in strings only.
  return json.replace(/[\n\r\t]+/g, ' ').replace(UNSEEN, escape);
}

export function escape(character: string): string {
  return character
    .split('')
    .map((unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`)
    .join('');
}
