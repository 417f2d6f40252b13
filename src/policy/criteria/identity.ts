/**
 * Criteria on the user. A part that a written identity lacks matches as in PPL. A part that a
 * provider did not send is in doubt, because the user may have it all the same.
 */
import type { PolicyIdentity } from '../facts.js';
import { listMatcher, stringMatcher } from '../matchers.js';
import { criterionFlagSchema } from './constant.js';
import type { CriterionCheck, LintContext } from './criterion.js';
import { emailMatcher, type EmailMatcher } from './email-matcher.js';

/** Why a criterion can be called neither true nor false. Its text quotes no value of a claim. */
interface IndeterminateIdentity {
  readonly reason: string;
  readonly text: string;
}

const NO_EMAIL: IndeterminateIdentity = {
  reason: 'claim-missing',
  text: 'The identity provider sent no verified email address, and a rule depends on it. Check "scopes" and "assume_email_verified" under "identity.provider".',
};

const OTHER_SPELLING: IndeterminateIdentity = {
  reason: 'email-ambiguous',
  text: "The user's email address may be another spelling of the one in a rule. Write it in the rule as the identity has it.",
};

export const emailCriterion = emailMatcher.transform((matcher) =>
  addressCheck('email', matcher, (address = '') => address),
);

export const domainCriterion = emailMatcher.transform((matcher) =>
  addressCheck('domain', matcher, (address) => address?.slice(address.lastIndexOf('@') + 1)),
);

export const userCriterion = stringMatcher.transform(({ test, only }): CriterionCheck => ({
  ...identityCheck('user', ({ user }) => user !== undefined && test(user)),
  only,
  warnings: warnIfIdentityLacks('user', ({ user }) => user !== undefined),
}));

export const groupsCriterion = listMatcher.transform((test): CriterionCheck => ({
  ...identityCheck('groups', (identity) => {
    const missing = identity.fromProvider?.missingGroupsClaim;
    return missing === undefined
      ? test(identity.groups) && !isAnonymous(identity)
      : missingClaim(missing);
  }),
  warnings: warnIfIdentityLacks('groups', (identity) => identity.groups.length > 0 || test([])),
}));

export const authenticatedUserCriterion = criterionFlagSchema.transform(() =>
  identityCheck('user', ({ email, user }) => email !== undefined || user !== undefined),
);

export function identityCheck(
  code: string,
  test: (identity: PolicyIdentity) => boolean | IndeterminateIdentity,
): CriterionCheck {
  const ok = `${code}-ok`;
  const unauthorized = `${code}-unauthorized`;
  const doubtOf = (identity: PolicyIdentity): IndeterminateIdentity | undefined => {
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
      return doubtOf(identity)?.reason ?? (matched ? ok : failure);
    },
    whyIndeterminate: ({ identity }) => doubtOf(identity)?.text,
    warnings: ({ identity }) =>
      isAnonymous(identity) && !identity.provider ? [notSet('identity')] : [],
  };
}

export function missingClaim(name: string): IndeterminateIdentity {
  return {
    reason: 'claim-missing',
    text: `The identity provider sent no ${JSON.stringify(name)} claim, and a rule depends on it. Check "scopes" under "identity.provider". If the provider omits the claim when it is empty, list it under "assume_empty_claims" there.`,
  };
}

/** Warns if the config says who the user is, and leaves out the part that a criterion reads. */
export function warnIfIdentityLacks(
  part: string,
  isSet: (identity: PolicyIdentity) => boolean,
): (surroundings: LintContext) => string[] {
  return ({ identity }) => {
    if (identity.provider) {
      return [];
    }
    if (isAnonymous(identity) && part !== 'email' && part !== 'user') {
      return [notSet('identity')];
    }
    return isSet(identity) ? [] : [notSet(`identity.${part}`)];
  };
}

function addressCheck(
  code: 'email' | 'domain',
  matcher: EmailMatcher,
  partOf: (address: string | undefined) => string | undefined,
): CriterionCheck {
  const lacksEmail = warnIfIdentityLacks('email', ({ email }) => email !== undefined);
  return {
    ...identityCheck(code, ({ email, fromProvider }) => {
      if (email === undefined && fromProvider) {
        return NO_EMAIL;
      }
      const value = partOf(email);
      return value !== undefined && (matcher.test(value) ?? OTHER_SPELLING);
    }),
    only: matcher.only,
    warnings: (surroundings) => [...lacksEmail(surroundings), ...addressWarnings(code, matcher)],
  };
}

function addressWarnings(code: 'email' | 'domain', { names, fragments }: EmailMatcher): string[] {
  return [...names, ...fragments].flatMap((text) => {
    const quoted = JSON.stringify(text);
    if (code === 'domain' && text.includes('@')) {
      return [`A domain has no @, so ${quoted} is never found. Write only what follows the @.`];
    }
    if (text.includes('*')) {
      return [`The * in ${quoted} is not a wildcard. Write { glob: ${quoted} }.`];
    }
    return code === 'email' && names.includes(text) && !text.includes('@')
      ? [`${quoted} has no @, so it is no address. To match a whole domain, use "domain".`]
      : [];
  });
}

function isAnonymous({ email, user, groups, claims }: PolicyIdentity): boolean {
  return (email ?? user) === undefined && groups.length === 0 && Object.keys(claims).length === 0;
}

function notSet(key: string): string {
  return `This has nothing to compare with, because "${key}" is not set.`;
}
