/** How text from an agent is made fit for a notification or a menu. */

const UNSEEN = /(?! )[\p{Cc}\p{Cf}\p{Cs}\p{Z}\p{Default_Ignorable_Code_Point}\u2800\ufffc]/gu;

/** One line, with a name in place of each character that is invisible or turns the text. */
export function toPrintableLine(text: string): string {
  return text.replace(UNSEEN, (character) => {
    const code = (character.codePointAt(0) ?? 0).toString(16).toUpperCase();
    return `⟨U+${code.padStart(4, '0')}⟩`;
  });
}

/** At most `limit` characters, of which the last is an ellipsis if any were left out. */
export function truncateText(text: string, limit: number): string {
  const characters = Array.from(text.slice(0, 2 * limit + 1));
  return characters.length > limit ? `${characters.slice(0, limit - 1).join('')}…` : text;
}

/** A freedesktop notification's body may hold links and images. Its title is always plain. */
export function escapeMarkup(text: string): string {
  return text.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;');
}
