/** Turns search text into FTS5 queries, and matches it against records that are not indexed. */
import type { Database } from '../../platform/database/database.js';
import {
  isWordTerm,
  joinSearchTerms,
  recordTextTerms,
  toSearchTerms,
  wordPairTerms,
  type SearchableTexts,
} from './terms.js';

/** FTS5 looks at each alternative for each row, so more would cost more than they save. */
const MAX_COMPLETIONS = 64;

/** Terms that must follow each other. */
type Phrase = string[];

/** The words that the user searches for. */
export class SearchText {
  private constructor(
    /** One for each finished word. */
    private readonly phrases: Phrase[],
    /** The word that is still being typed: its whole terms, and the start of one more. */
    private readonly unfinished?: { stem: Phrase; prefix: string },
  ) {}

  /** Returns undefined for words that have no terms, which no record matches. */
  static parse(text: string, isTyping: boolean): SearchText | undefined {
    const words = text.match(/\S+/g) ?? [];
    const phrases = words.map(toSearchTerms).filter((phrase) => phrase.length > 0);
    if (words.length > 0 && phrases.length === 0) {
      return undefined;
    }
    const stem = isTyping && /[\p{L}\p{N}\p{M}]$/u.test(text) ? phrases.pop() : undefined;
    const prefix = stem?.pop();
    return new SearchText(phrases, stem && prefix ? { stem, prefix } : undefined);
  }

  /** Tests a record in the way that FTS5 would. */
  matches(record: SearchableTexts): boolean {
    const needles = this.phrases.map((phrase) => `${joinSearchTerms(phrase)} `);
    if (this.unfinished) {
      needles.push(joinSearchTerms([...this.unfinished.stem, this.unfinished.prefix]));
    }
    if (needles.length === 0) {
      return true;
    }
    const terms = `${joinSearchTerms(recordTextTerms(record))} `;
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
    (term) => isWordTerm(term) && !pairs.some((pair) => pair.split('§').includes(term)),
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
