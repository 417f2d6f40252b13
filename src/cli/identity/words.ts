import type { IdentityReport } from '../../control/identity-schema.js';

/** One or two sentences on where the sign-in stands. */
export function describeIdentity(report: Omit<IdentityReport, 'claims'>): string {
  const { state, issuer = '', email, user = '', validUntil = '', problem } = report;
  if (state === 'written') {
    return 'The config names no provider, so nothing verifies the identity.';
  }
  if (state !== 'signed-in') {
    return `${problem ?? ''} Calls are refused.`;
  }
  const who = `Signed in at ${issuer} as ${email ?? user}.`;
  return problem === undefined
    ? who
    : `${who} The last refresh failed, and calls are refused from ${validUntil}. ${problem}`;
}
