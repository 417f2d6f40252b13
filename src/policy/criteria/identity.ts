/**
 * Criteria on the user. A field that a configured identity lacks matches as in PPL. A claim that an
 * identity provider did not send is indeterminate, because the user may still have it.
 */
import { domainToUnicode } from 'node:url';
import { type z } from 'zod';
import { claimValueOf } from '../claims.js';
import type { PolicyIdentity } from '../facts.js';
import { listMatcher, literalStarWarning, stringMatcher, type StringMatcher } from '../matchers.js';
import { isMapping, schemaByInput } from '../syntax/shapes.js';
import type { CriterionCheck, LintContext } from './criterion.js';
import { criterionFlagSchema } from './simple.js';

interface EmailMatcher extends Omit<StringMatcher, 'test'> {
  /** Undefined if the answer depends on whether two spellings are the same address. */
  readonly test: (value: string) => boolean | undefined;
}

/** The long s and the kelvin sign, which RE2 takes for `s` and `k` when it ignores case. */
const ASCII_LOOKALIKES = /[\u017F\u212A]/g;

/**
 * The string matcher for an email address or a domain. It ignores the case of A to Z. Any other
 * difference of spelling makes the match indeterminate, so that it neither avoids a `deny` nor lets
 * a lookalike address satisfy an `allow`.
 */
const emailMatcher = schemaByInput<EmailMatcher>(
  () => [stringMatcher],
  (written) =>
    stringMatcher.transform((original) => {
      // A range in a glob, such as [Z-a], can be invalid in lower case.
      const compile = (fold: Fold): StringMatcher =>
        stringMatcher.safeParse(foldOperands(written, 'is', fold)).data ?? original;
      const strict = compile(toAsciiLowerCase);
      const loose = compile(normalize);
      return {
        ...strict,
        test: (value) => {
          const matched = strict.test(toAsciiLowerCase(value).replace(ASCII_LOOKALIKES, '\uFFFD'));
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

/** Lowers only A to Z. Full case folding would turn the Kelvin sign into `k`. */
export function toAsciiLowerCase(text: string): string {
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

/** Why a criterion is indeterminate. The text quotes no value of a claim. */
interface Unclear {
  readonly reason: string;
  readonly text: string;
}

type IdentityTest = (identity: PolicyIdentity) => boolean | Unclear;
type Linter = (context: LintContext) => string[];

const NO_EMAIL: Unclear = {
  reason: 'claim-missing',
  text: 'The identity provider sent no verified email address, and a rule depends on it. Check "scopes" and "assume_email_verified" under "identity.provider".',
};

const OTHER_SPELLING: Unclear = {
  reason: 'email-ambiguous',
  text: "The user's email address may be another spelling of the one in a rule. Write it in the rule as the identity has it.",
};

export const emailCriterion = emailMatcher.transform((matcher) => addressCheck('email', matcher));
export const domainCriterion = emailMatcher.transform((matcher) => addressCheck('domain', matcher));

export const userCriterion = stringMatcher.transform(({ test, only }): CriterionCheck => ({
  ...identityCheck('user', ({ user }) => user !== undefined && test(user)),
  only,
  warnings: warnUnless('user', ({ user }) => user !== undefined),
}));

export const groupsCriterion = listMatcher.transform((test): CriterionCheck => ({
  ...identityCheck('groups', (identity) => {
    const missing = identity.fromProvider?.missingGroupsClaim;
    return missing === undefined
      ? test(identity.groups) && !isAnonymous(identity)
      : missingClaim(missing);
  }),
  warnings: warnUnless('groups', (identity) => identity.groups.length > 0 || test([])),
}));

export const authenticatedUserCriterion = criterionFlagSchema.transform(() =>
  identityCheck('user', ({ email, user }) => email !== undefined || user !== undefined),
);

function identityCheck(code: string, test: IdentityTest): CriterionCheck {
  const ok = `${code}-ok`;
  const unauthorized = `${code}-unauthorized`;
  const whyUnclear = (identity: PolicyIdentity): Unclear | undefined => {
    const result = !identity.isUnknown && test(identity);
    return typeof result === 'object' ? result : undefined;
  };
  return {
    matches: ({ identity }, inDoubt) => {
      const result = identity.isUnknown ? undefined : test(identity);
      return typeof result === 'object' ? inDoubt : result;
    },
    reason: ({ identity }, matched) => {
      const failure = isAnonymous(identity) ? 'user-unauthenticated' : unauthorized;
      return whyUnclear(identity)?.reason ?? (matched ? ok : failure);
    },
    whyIndeterminate: ({ identity }) => whyUnclear(identity)?.text,
    warnings: ({ identity }) =>
      isAnonymous(identity) && !identity.provider ? [notSet('identity')] : [],
  };
}

function missingClaim(name: string): Unclear {
  return {
    reason: 'claim-missing',
    text: `The identity provider sent no ${JSON.stringify(name)} claim, and a rule depends on it. Check "scopes" under "identity.provider". If the provider omits the claim when it is empty, list it under "assume_empty_claims" there.`,
  };
}

/** Warns if the config sets the identity, and leaves out the field that a criterion reads. */
function warnUnless(field: string, isSet: (identity: PolicyIdentity) => boolean): Linter {
  return ({ identity }) => {
    if (identity.provider) {
      return [];
    }
    if (isAnonymous(identity) && field !== 'email' && field !== 'user') {
      return [notSet('identity')];
    }
    return isSet(identity) ? [] : [notSet(`identity.${field}`)];
  };
}

function addressCheck(code: 'email' | 'domain', matcher: EmailMatcher): CriterionCheck {
  const lacksEmail = warnUnless('email', ({ email }) => email !== undefined);
  return {
    ...identityCheck(code, ({ email, fromProvider }) => {
      if (email === undefined && fromProvider) {
        return NO_EMAIL;
      }
      const value = code === 'email' ? (email ?? '') : email?.slice(email.lastIndexOf('@') + 1);
      return value !== undefined && (matcher.test(value) ?? OTHER_SPELLING);
    }),
    only: matcher.only,
    warnings: (context) => [...lacksEmail(context), ...addressWarnings(code, matcher)],
  };
}

function addressWarnings(code: 'email' | 'domain', { names, fragments }: EmailMatcher): string[] {
  return [...names, ...fragments].flatMap((text) => {
    const quoted = JSON.stringify(text);
    if (code === 'domain' && text.includes('@')) {
      return [`A domain has no @, so ${quoted} never matches. Write only what follows the @.`];
    }
    if (text.includes('*')) {
      return [literalStarWarning(text)];
    }
    return code === 'email' && names.includes(text) && !text.includes('@')
      ? [
          `${quoted} has no @, so it is not an email address. To match a whole domain, use "domain".`,
        ]
      : [];
  });
}

function isAnonymous({ email, user, groups, claims }: PolicyIdentity): boolean {
  return (email ?? user) === undefined && groups.length === 0 && Object.keys(claims).length === 0;
}

function notSet(key: string): string {
  return `This has nothing to compare with, because "${key}" is not set.`;
}

export function claimCriterion(name: string): z.ZodType<CriterionCheck> {
  const hasClaim = ({ claims }: PolicyIdentity): boolean =>
    claimValueOf(claims, name) !== undefined;
  return listMatcher.transform((test): CriterionCheck => ({
    ...identityCheck('claim', ({ claims, fromProvider }) => {
      const value = claimValueOf(claims, name) ?? undefined;
      if (value !== undefined || !fromProvider) {
        return test(asList(value));
      }
      const isEmpty = fromProvider.assumedEmpty?.some((other) => isSameClaim(name, other));
      return isEmpty ? test([]) : missingClaim(name);
    }),
    warnings: warnUnless(`claims.${name}`, (identity) => hasClaim(identity) || test([])),
  }));
}

/** A rule may separate the keys of a nested claim with dots or with slashes. */
function isSameClaim(one: string, other: string): boolean {
  return one.replaceAll('/', '.') === other.replaceAll('/', '.');
}

function asList(value: unknown): string[] {
  return [value ?? []]
    .flat()
    .map((item) => (typeof item === 'string' ? item : JSON.stringify(item)));
}
