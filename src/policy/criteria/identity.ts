/** Criteria on the person. What a missing part of the identity matches is as in PPL. */
import type { Identity } from '../facts.js';
import { listMatcher, stringMatcher } from '../matchers.js';
import { flag } from './constant.js';
import type { Check } from './criterion.js';

export const email = stringMatcher.transform(({ test, only }) => ({
  ...identityCheck('email', (identity) => test(identity.email ?? '')),
  only,
  warnings: needs('email'),
}));

export const domain = stringMatcher.transform(({ test, only }) => ({
  ...identityCheck('domain', ({ email }) => {
    return email !== undefined && test(email.slice(email.lastIndexOf('@') + 1));
  }),
  only,
  warnings: needs('email'),
}));

export const user = stringMatcher.transform(({ test, only }) => ({
  ...identityCheck('user', ({ user }) => user !== undefined && test(user)),
  only,
  warnings: needs('user'),
}));

export const groups = listMatcher.transform((test) =>
  identityCheck('groups', (identity) => test(identity.groups) && !isAnonymous(identity)),
);

export const authenticatedUser = flag.transform(() =>
  identityCheck('user', ({ email, user }) => email !== undefined || user !== undefined),
);

export function identityCheck(code: string, test: (identity: Identity) => boolean): Check {
  const ok = `${code}-ok`;
  const unauthorized = `${code}-unauthorized`;
  return {
    matches: ({ identity }) => (identity.isUnknown ? undefined : test(identity)),
    reason: ({ identity }, matched) => {
      if (matched) {
        return ok;
      }
      return isAnonymous(identity) ? 'user-unauthenticated' : unauthorized;
    },
    warnings: ({ identity }) =>
      isAnonymous(identity) && !identity.provider ? [missing('identity')] : [],
  };
}

function isAnonymous({ email, user, groups, claims }: Identity): boolean {
  return (email ?? user) === undefined && groups.length === 0 && Object.keys(claims).length === 0;
}

function needs(field: 'email' | 'user'): Check['warnings'] {
  return ({ identity }) =>
    identity[field] === undefined && !identity.provider ? [missing(`identity.${field}`)] : [];
}

function missing(key: string): string {
  return `This has nothing to compare with, because "${key}" is not set.`;
}
