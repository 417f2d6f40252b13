/**
 * Turns records and searches into terms, separated by spaces, for FTS5 to store and match.
 *
 * FTS5's own tokenizers drop punctuation, take a whole Chinese sentence for one word, or cannot
 * find fewer than three characters. Here a term is a run of letters and digits, or any other single
 * character, and what the user types is a phrase of such terms. A change to the terms of a
 * record needs a migration that empties the index.
 */
import { hash } from 'node:crypto';
import type { Database } from '../../platform/database/database.js';
import { jsonToPlainText } from '../../platform/json/json-text.js';
import type { AuditRecord } from '../record.js';

const NAME_FIELDS = ['server', 'tool', 'agent'] as const;
/** The fields that can be filtered on. As terms, they need no index that a call would wait for. */
export const AUDIT_FILTER_FIELDS = [...NAME_FIELDS, 'decision'] as const;
type FilterField = (typeof AUDIT_FILTER_FIELDS)[number];

/** Marks an allowed call that a simulated rule would have refused. */
const SIMULATED_TERM = '§simulated';

/** Scripts in which spaces do not mark where a word starts. */
const UNSPACED = ['Han', 'Hiragana', 'Katakana', 'Hangul', 'Thai', 'Lao', 'Khmer', 'Myanmar']
  .map((script) => `\\p{Script_Extensions=${script}}`)
  .join('');
const LONGEST_TERM = 64;
const TERM = new RegExp(`[[\\p{L}\\p{N}\\p{M}]--[${UNSPACED}]]{1,${LONGEST_TERM}}|\\S`, 'yv');

/** In short runs, because normalising takes quadratic time over a pile of combining marks. */
const BEYOND_ASCII = /\P{ASCII}{1,256}/gu;
const ACCENTS_AND_INVISIBLES = /[\u0300-\u036f]|\p{Default_Ignorable_Code_Point}/gu;

/** FTS5 drops ASCII symbols, so each gets a name. No text yields a term with "§" and more in it. */
const SYMBOL_NAMES = Array.from({ length: 128 }, (_, code) =>
  /[a-z0-9\s]/.test(String.fromCharCode(code)) ? undefined : `§${code}`,
);

/** FTS5 looks at each alternative for each row, so more would cost more than they save. */
const MAX_COMPLETIONS = 64;

/** Terms that must follow each other. */
type Phrase = string[];

type TextField = 'tool' | 'arguments' | 'rules' | 'reasons' | 'detail';
export type SearchableTexts = Pick<AuditRecord, TextField>;

export type FilterableAuditFields = Pick<AuditRecord, FilterField> & {
  wouldBeRefused: 0 | 1 | null;
};

/** Everything that the index stores for a record. */
export function indexTermsOfRecord(texts: SearchableTexts, fields: FilterableAuditFields): string {
  const terms = recordTextTerms(texts);
  return joinTerms(terms) + joinTerms(wordPairTerms(terms)) + joinTerms(fieldTerms(fields));
}

/** With a space before each. Over many short strings, `join` takes three times as long. */
function joinTerms(terms: string[]): string {
  let text = '';
  for (const term of terms) {
    text += ` ${term}`;
  }
  return text;
}

function recordTextTerms(record: SearchableTexts): string[] {
  const argumentsText = record.arguments && jsonToPlainText(record.arguments);
  const texts = [record.tool, argumentsText, ...record.rules, ...record.reasons, record.detail];
  return toSearchTerms(texts.join(' '));
}

/** Without case, accents and invisible characters. */
function fold(text: string): string {
  return text.replace(BEYOND_ASCII, simplify).toLowerCase().replaceAll('ς', 'σ');
}

/** `TERM` alone would give the same, but takes several times as long over ASCII. */
export function toSearchTerms(text: string): string[] {
  const folded = fold(text);
  const terms: string[] = [];
  for (let start = 0, end; start < folded.length; start = Math.max(end, start + 1)) {
    end = endOfAsciiWord(folded, start);
    const next = end < folded.length ? folded.charCodeAt(end) : 0;
    let term: string | undefined;
    if (next >= SYMBOL_NAMES.length) {
      TERM.lastIndex = start;
      term = TERM.exec(folded)?.[0];
      end = TERM.lastIndex;
    } else {
      term = end > start ? folded.slice(start, end) : SYMBOL_NAMES[next];
    }
    if (term !== undefined) {
      terms.push(term);
    }
  }
  return terms;
}

/**
 * One more term for each two words that a symbol joins. They change no result, but spare FTS5 from
 * trying every record when each part of a path is common and the whole is not.
 */
function wordPairTerms(terms: string[]): string[] {
  const pairs: string[] = [];
  for (let index = 2; index < terms.length; index += 1) {
    const before = terms[index - 2] ?? '';
    const symbol = terms[index - 1] ?? '';
    const after = terms[index] ?? '';
    if (!isWord(symbol) && symbol.length > 1 && isWord(before) && isWord(after)) {
      pairs.push(`§${before}${symbol}§${after}`);
    }
  }
  return pairs;
}

/** Whether a term of a text is other than an ASCII symbol or "§". */
function isWord(term: string): boolean {
  return term[0] !== '§';
}

/** What a record must have to pass these filters. Two names may share a term, so compare them too. */
export function searchTermsOfFilter(
  filter: Partial<Record<FilterField, string>> & { simulated?: boolean },
): string[] {
  const names = NAME_FIELDS.map((field) => nameTerm(field, filter[field] ?? null)).join('');
  const decision = filter.decision && `§${filter.decision}`;
  return [names, decision, filter.simulated && SIMULATED_TERM].flatMap((term) => term || []);
}

/** A term for each set of its names: FTS5 is slow to find that two common terms never meet. */
function fieldTerms(record: FilterableAuditFields): string[] {
  const terms: string[] = [];
  for (const field of NAME_FIELDS) {
    const term = nameTerm(field, record[field]);
    if (term !== '') {
      terms.push(term, ...terms.map((others) => others + term));
    }
  }
  terms.push(`§${record.decision}`);
  if (record.wouldBeRefused) {
    terms.push(SIMULATED_TERM);
  }
  return terms;
}

function nameTerm(field: FilterField, name: string | null): string {
  return name === null ? '' : `§${field[0]}${hash('sha256', name).slice(0, 10)}`;
}

function endOfAsciiWord(folded: string, start: number): number {
  const limit = Math.min(folded.length, start + LONGEST_TERM);
  let end = start;
  while (end < limit && isLetterOrDigit(folded.charCodeAt(end))) {
    end += 1;
  }
  return end;
}

function isLetterOrDigit(code: number): boolean {
  return (code >= 0x61 && code <= 0x7a) || (code >= 0x30 && code <= 0x39);
}

function simplify(text: string): string {
  return text.normalize('NFKD').replace(ACCENTS_AND_INVISIBLES, '').normalize('NFC');
}

/** The words that the user searches for. */
export class AuditSearchWords {
  private constructor(
    /** One for each finished word. */
    private readonly phrases: Phrase[],
    /** The word that is still being typed: its whole terms, and the start of one more. */
    private readonly unfinished?: { stem: Phrase; prefix: string },
  ) {}

  /** Returns undefined for words that have no terms, which no record matches. */
  static parse(text: string, isTyping: boolean): AuditSearchWords | undefined {
    const words = text.match(/\S+/g) ?? [];
    const phrases = words.map(toSearchTerms).filter((phrase) => phrase.length > 0);
    if (words.length > 0 && phrases.length === 0) {
      return undefined;
    }
    const stem = isTyping && /[\p{L}\p{N}\p{M}]$/u.test(text) ? phrases.pop() : undefined;
    const prefix = stem?.pop();
    return new AuditSearchWords(phrases, stem && prefix ? { stem, prefix } : undefined);
  }

  /** Tests a record in the way that FTS5 would. */
  matches(record: SearchableTexts): boolean {
    const needles = this.phrases.map((phrase) => `${joinTerms(phrase)} `);
    if (this.unfinished) {
      needles.push(joinTerms([...this.unfinished.stem, this.unfinished.prefix]));
    }
    if (needles.length === 0) {
      return true;
    }
    const terms = `${joinTerms(recordTextTerms(record))} `;
    return needles.every((needle) => terms.includes(needle));
  }

  /** The FTS5 expressions that a record must all match. */
  exactQuery(): string[] {
    const query = this.phrases.flatMap((phrase) => [...wordPairTerms(phrase), phrase.join(' ')]);
    if (!this.unfinished) {
      return query.map(quote);
    }
    const { stem, prefix } = this.unfinished;
    const prefixQuery = `${quote([...stem, prefix].join(' '))}*`;
    return [...query, ...wordPairTerms(stem)].map(quote).concat(prefixQuery);
  }

  /**
   * A query without what is slow in FTS5: a prefix, for which it reads every match in the log before
   * it returns the first, and the parts of a phrase, such as the slash that half of all records have.
   * Unless it `isExact`, it matches other records as well.
   */
  fastQuery(database: Database): { query: string[]; isExact: boolean } {
    const query = this.phrases.flatMap(selectiveTerms).map(quote);
    const isExact = this.phrases.every((phrase) => phrase.length === 1);
    if (!this.unfinished) {
      return { query, isExact };
    }

    const { stem, prefix } = this.unfinished;
    const [start = prefix] = wordPairTerms([...stem.slice(-2), prefix]);
    const completions = complete(database, start);
    if (completions?.length === 0) {
      // FTS5 has no way to write "nothing", but this term is in no record.
      return { query: [quote(start)], isExact: true };
    }
    query.push(...selectiveTerms(stem).map(quote));
    if (!completions) {
      return { query, isExact: false };
    }
    query.push(`(${completions.map(quote).join(' OR ')})`);
    return { query, isExact: isExact && stem.length === 0 };
  }
}

/** The FTS5 query for records that have all of `terms` and match all of `expressions`. */
export function toFtsQuery(terms: string[], expressions: string[]): string {
  return [...new Set([...terms.map(quote), ...expressions])].join(' AND ');
}

/** No term contains a quote, so nothing that the user types is read as FTS5 syntax. */
function quote(terms: string): string {
  return `"${terms}"`;
}

/** The rarest terms that a record with this phrase must have. */
function selectiveTerms(phrase: Phrase): string[] {
  const pairs = wordPairTerms(phrase);
  const words = phrase.filter(
    (term) => isWord(term) && !pairs.some((pair) => pair.split('§').includes(term)),
  );
  return pairs.length + words.length > 0 ? [...pairs, ...words] : phrase;
}

/** The terms in the index that start with `prefix`, unless there are many. */
function complete(database: Database, prefix: string): string[] | undefined {
  // The other kinds of fts5vocab count a term's rows before they give it.
  database.exec(
    `CREATE VIRTUAL TABLE IF NOT EXISTS temp.audit_vocabulary
     USING fts5vocab (main, audit_terms, instance)`,
  );
  const select = database
    .prepare<[string], string>('SELECT term FROM audit_vocabulary WHERE term >= ? LIMIT 1')
    .pluck();

  const completions: string[] = [];
  for (let term = select.get(prefix); term?.startsWith(prefix); term = select.get(`${term}\x01`)) {
    if (completions.push(term) > MAX_COMPLETIONS) {
      return undefined;
    }
  }
  return completions;
}
