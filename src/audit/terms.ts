/**
 * Turns records and searches into terms, separated by spaces, for FTS5 to store and match.
 *
 * FTS5's own tokenizers drop punctuation, take a whole Chinese sentence for one word, or cannot
 * find fewer than three characters. Here a term is a run of letters and digits, or any other single
 * character, and what a person types is a phrase of such terms. A change to this file needs a
 * migration that empties the index.
 */
import { hash } from 'node:crypto';
import { decodedText } from './json-text.js';
import type { AuditRecord } from './record.js';

/** The fields that can be filtered on. As terms, they need no index that a call would wait for. */
export const FILTER_FIELDS = ['server', 'tool', 'agent', 'decision'] as const;
type FilterField = (typeof FILTER_FIELDS)[number];

/** Scripts in which spaces do not mark where a word starts. */
const UNSPACED = ['Han', 'Hiragana', 'Katakana', 'Hangul', 'Thai', 'Lao', 'Khmer', 'Myanmar']
  .map((script) => `\\p{Script_Extensions=${script}}`)
  .join('');
const TERM = new RegExp(`[[\\p{L}\\p{N}\\p{M}]--[${UNSPACED}]]{1,64}|\\S`, 'gv');

/** In short runs, because normalising takes quadratic time over a pile of combining marks. */
const BEYOND_ASCII = /\P{ASCII}{1,256}/gu;
const ACCENTS_AND_INVISIBLES = /[\u0300-\u036f]|\p{Default_Ignorable_Code_Point}/gu;

/** FTS5 drops ASCII symbols, so each gets a name. No text yields a term with "§" and more in it. */
const SYMBOL_NAMES = new Map(
  Array.from({ length: 128 }, (_, code) => [String.fromCharCode(code), `§${code}`] as const).filter(
    ([character]) => !/[a-z0-9]/.test(character),
  ),
);

const LINK = /(?<![^ ])([^ §]+) §(\d+) (?=([^ §]+))/g;

export type Searchable = Pick<
  AuditRecord,
  FilterField | 'arguments' | 'rules' | 'reasons' | 'detail'
>;

export function recordTerms(record: Searchable): string {
  const argumentsText = record.arguments && decodedText(record.arguments);
  const text = [record.tool, argumentsText, ...record.rules, ...record.reasons, record.detail];
  const filters = FILTER_FIELDS.flatMap((field) => {
    const value = record[field];
    return value === null ? [] : filterTerm(field, value);
  });
  const terms = textTerms(text.join(' '));
  return [terms, ...linkTerms(terms), ...filters].join(' ');
}

export function textTerms(text: string): string {
  const folded = text.replace(BEYOND_ASCII, simplify).toLowerCase().replaceAll('ς', 'σ');
  const terms = folded.match(TERM) ?? [];
  return terms.map((term) => SYMBOL_NAMES.get(term) ?? term).join(' ');
}

/**
 * One more term for each two words that a symbol joins. They change no result, but spare FTS5 from
 * trying every record when each part of a path is common and the whole is not.
 */
export function linkTerms(terms: string): string[] {
  return Array.from(terms.matchAll(LINK), (link) => `§${link.slice(1).join('§')}`);
}

/** Two values may share a term, so a search compares the field itself as well. */
export function filterTerm(field: FilterField, value: string): string {
  return `§${field}${hash('sha256', value).slice(0, 12)}`;
}

function simplify(text: string): string {
  return text.normalize('NFKD').replace(ACCENTS_AND_INVISIBLES, '').normalize('NFC');
}
