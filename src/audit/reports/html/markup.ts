import { UNSEEN } from '../../visible.js';

/** Text that is HTML already. Every other value that `markup` is given stays text. */
export class Markup {
  constructor(readonly text: string) {}
}

export type Content = Markup | string | number | null | undefined | false | Content[];

export function markup(parts: TemplateStringsArray, ...values: Content[]): Markup {
  return new Markup(parts.map((part, index) => part + render(values[index])).join(''));
}

function render(content: Content): string {
  if (content instanceof Markup) {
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
    .replace(UNSEEN, (character) => `<mark>U+${codeOf(character)}</mark>`);
}

function codeOf(character: string): string {
  return (character.codePointAt(0) ?? 0).toString(16).toUpperCase().padStart(4, '0');
}

/** A name from outside. In `bdi`, right-to-left letters cannot reorder the text around them. */
export function name(text: string | null): Markup {
  return text ? markup`<bdi dir="ltr">${text}</bdi>` : markup`<span class="quiet">none</span>`;
}

export function counted(count: number, noun: string): Markup {
  return markup`${count} ${noun}${count !== 1 && 's'}`;
}

/** As `2026-03-01 14:05:09`, in UTC. */
export function moment(time: string | number): string {
  return new Date(time).toISOString().slice(0, 19).replace('T', ' ');
}

export function note(content: Content): Markup {
  return markup`<p class="note">${content}</p>`;
}

/** `columns` gives each heading a class, which sets its width and alignment. */
export function table(columns: Record<string, string>, rows: Content[][]): Markup {
  const classes = Object.values(columns);
  const headings = Object.entries(columns).map(
    ([heading, kind]) => markup`<th scope="col" class="${kind}">${heading}</th>`,
  );
  const lines = rows.map((row) => {
    const cells = row.map((cell, index) => markup`<td class="${classes[index]}">${cell}</td>`);
    return markup`<tr>${cells}</tr>\n`;
  });
  return markup`<table><thead><tr>${headings}</tr></thead><tbody>\n${lines}</tbody></table>`;
}
