/** The string matcher for an email address or its domain, which have more than one spelling. */
import { domainToUnicode } from 'node:url';
import { stringMatcher, type StringMatcher } from '../matchers.js';
import { schemaByInput, isMapping } from '../syntax/shapes.js';

export interface EmailMatcher extends Omit<StringMatcher, 'test'> {
  /** Undefined if the answer depends on whether two spellings are the same address. */
  readonly test: (value: string) => boolean | undefined;
}

/** The long s and the kelvin sign, which RE2 takes for `s` and `k` when it ignores case. */
const ASCII_LOOKALIKES = /[\u017F\u212A]/g;

/**
 * The case of A to Z never matters. Other differences of spelling leave the match in doubt, so
 * that they neither avoid a `deny` nor let a lookalike address satisfy an `allow`.
 */
export const emailMatcher = schemaByInput<EmailMatcher>(
  () => [stringMatcher],
  (written) =>
    stringMatcher.transform((original) => {
      // A range in a glob, such as [Z-a], can be invalid in lower case.
      const compile = (fold: Fold): StringMatcher =>
        stringMatcher.safeParse(foldOperands(written, 'is', fold)).data ?? original;
      const strict = compile(lowerAscii);
      const loose = compile(normalize);
      return {
        ...strict,
        test: (value) => {
          const matched = strict.test(lowerAscii(value).replace(ASCII_LOOKALIKES, '\uFFFD'));
          return matched === loose.test(normalize(value, 'is')) ? matched : undefined;
        },
      };
    }),
);

type Fold = (text: string, operator: string) => string;

function foldOperands(written: unknown, operator: string, fold: Fold): unknown {
  if (Array.isArray(written)) {
    return written.map((item) => foldOperands(item, operator, fold));
  }
  if (isMapping(written)) {
    return Object.fromEntries(
      Object.entries(written).map(([key, operand]) => [key, foldOperands(operand, key, fold)]),
    );
  }
  if (typeof written !== 'string') {
    return written;
  }
  // Lower case would turn an expression's \D into \d.
  return operator === 'matches' ? `(?i)${written}` : fold(written, operator);
}

function lowerAscii(text: string): string {
  return text.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
}

/** Removes differences of Unicode case and form, Punycode, and the dot that may end a domain. */
function normalize(text: string, operator: string): string {
  const folded = text
    .normalize('NFKC')
    .toLowerCase()
    .replace(/xn--[a-z\d-]+/g, (label) => domainToUnicode(label) || label);
  const reachesEnd = operator !== 'starts_with' && operator !== 'contains';
  return reachesEnd ? folded.replace(/(?<=.)\.$/, '') : folded;
}
