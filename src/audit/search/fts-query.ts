/** What a person typed, as FTS5 matches it and as a record that has been read is tested for it. */
import type { Database } from '../../platform/database/database.js';
import {
  isWordTerm,
  wordPairTerms,
  searchableTextOf,
  joinSearchTerms,
  toSearchTerms,
  type SearchableTexts,
} from './terms.js';

/** FTS5 looks at each alternative for each row, so more would cost what they save. */
const MAX_COMPLETIONS = 64;

/** Terms that must follow each other. */
type Phrase = string[];

export interface ParsedSearchText {
  /** One for each word. */
  phrases: Phrase[];
  /** The word that is still being typed: its whole terms, and the start of one more. */
  unfinished?: { stem: Phrase; prefix: string };
}

/** Gives nothing for words that have no terms, which no record matches. */
export function parseSearchText(text: string, isTyping: boolean): ParsedSearchText | undefined {
  const words = text.match(/\S+/g) ?? [];
  const phrases = words.map(toSearchTerms).filter((phrase) => phrase.length > 0);
  if (words.length > 0 && phrases.length === 0) {
    return undefined;
  }
  const stem = isTyping && /[\p{L}\p{N}\p{M}]$/u.test(text) ? phrases.pop() : undefined;
  const prefix = stem?.pop();
  return { phrases, unfinished: stem && prefix ? { stem, prefix } : undefined };
}

/** Tests a record in the way that FTS5 would. */
export function matchesSearchText(
  record: SearchableTexts,
  { phrases, unfinished }: ParsedSearchText,
): boolean {
  const needles = phrases.map((phrase) => `${joinSearchTerms(phrase)} `);
  if (unfinished) {
    needles.push(joinSearchTerms([...unfinished.stem, unfinished.prefix]));
  }
  if (needles.length === 0) {
    return true;
  }
  const terms = `${joinSearchTerms(toSearchTerms(searchableTextOf(record)))} `;
  return needles.every((needle) => terms.includes(needle));
}

/** The FTS5 expressions that a record must all match. */
export function exactFtsQuery({ phrases, unfinished }: ParsedSearchText): string[] {
  const query = phrases.flatMap(phraseQuery);
  if (!unfinished) {
    return query;
  }
  const { stem, prefix } = unfinished;
  return [
    ...query,
    ...wordPairTerms(stem).map(quoteFtsPhrase),
    `${quoteFtsPhrase([...stem, prefix].join(' '))}*`,
  ];
}

/**
 * A query without what is slow in FTS5: a prefix, for which it reads every match in the log before
 * it gives the first, and the parts of a phrase, such as the slash that half of all records have.
 * Unless it `isExact`, it matches other records as well.
 */
export function fastFtsQuery(
  database: Database,
  { phrases, unfinished }: ParsedSearchText,
): { query: string[]; isExact: boolean } {
  const query = phrases.flatMap(selectiveTerms).map(quoteFtsPhrase);
  const isExact = phrases.every((phrase) => phrase.length === 1);
  if (!unfinished) {
    return { query, isExact };
  }

  const { stem, prefix } = unfinished;
  const [start = prefix] = wordPairTerms([...stem.slice(-2), prefix]);
  const completions = complete(database, start);
  if (completions?.length === 0) {
    // FTS5 has no way to write "nothing", but this term is in no record.
    return { query: [quoteFtsPhrase(start)], isExact: true };
  }
  query.push(...selectiveTerms(stem).map(quoteFtsPhrase));
  if (!completions) {
    return { query, isExact: false };
  }
  query.push(`(${completions.map(quoteFtsPhrase).join(' OR ')})`);
  return { query, isExact: isExact && stem.length === 0 };
}

/** No term contains a quote, so nothing that a person types is read as FTS5's syntax. */
export function quoteFtsPhrase(terms: string): string {
  return `"${terms}"`;
}

function phraseQuery(phrase: Phrase): string[] {
  return [...wordPairTerms(phrase), phrase.join(' ')].map(quoteFtsPhrase);
}

/** The rarest terms that a record with this phrase must have. */
function selectiveTerms(phrase: Phrase): string[] {
  const links = wordPairTerms(phrase);
  const words = phrase.filter(
    (term) => isWordTerm(term) && !links.some((link) => link.split('§').includes(term)),
  );
  return links.length + words.length > 0 ? [...links, ...words] : phrase;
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
