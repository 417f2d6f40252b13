import { HIDDEN_CHARACTERS } from '../../hidden-characters.js';

/** Text that is HTML already. `safeHtml` escapes every other value. */
export class SafeHtml {
  constructor(readonly text: string) {}
}

export type HtmlContent = SafeHtml | string | number | null | undefined | false | HtmlContent[];

export function safeHtml(parts: TemplateStringsArray, ...values: HtmlContent[]): SafeHtml {
  return new SafeHtml(parts.map((part, index) => part + render(values[index])).join(''));
}

function render(content: HtmlContent): string {
  if (content instanceof SafeHtml) {
    return content.text;
  }
  if (Array.isArray(content)) {
    return content.map(render).join('');
  }
  if (typeof content === 'number') {
    return content.toLocaleString('en-US');
  }
  return (content || '')
    .replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`)
    .replace(HIDDEN_CHARACTERS, (character) => `<mark>U+${codeOf(character)}</mark>`);
}

function codeOf(character: string): string {
  return (character.codePointAt(0) ?? 0).toString(16).toUpperCase().padStart(4, '0');
}

/** A name from outside. In `bdi`, right-to-left letters cannot reorder the text around them. */
export function untrustedHtml(text: string | null): SafeHtml {
  return text ? safeHtml`<bdi dir="ltr">${text}</bdi>` : safeHtml`<span class="quiet">none</span>`;
}
