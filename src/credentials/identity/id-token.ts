import { createLocalJWKSet, errors, jwtVerify, type JSONWebKeySet, type JWTPayload } from 'jose';
import { IdentityRejectedError } from './errors.js';

const CLOCK_TOLERANCE_SECONDS = 60;

export interface IdTokenExpectations {
  readonly issuer: string;
  readonly clientId: string;
  /** Only a sign-in has one. */
  readonly nonce?: string;
  readonly now: number;
}

/** OpenID Connect Core, section 3.1.3.7. A key set admits neither `none` nor a shared secret. */
export async function verifyIdToken(
  token: string,
  keys: JSONWebKeySet,
  { issuer, clientId, nonce, now }: IdTokenExpectations,
): Promise<JWTPayload> {
  const { payload } = await jwtVerify(token, createLocalJWKSet(keys), {
    issuer,
    audience: clientId,
    requiredClaims: ['sub', 'exp', 'iat'],
    currentDate: new Date(now),
    clockTolerance: CLOCK_TOLERANCE_SECONDS,
  }).catch((error: unknown) => {
    throw rejection(faultOf(error));
  });
  const hasOtherAudiences = [payload.aud].flat().some((audience) => audience !== clientId);
  if ((hasOtherAudiences || payload.azp !== undefined) && payload.azp !== clientId) {
    throw rejection('it was issued to another client');
  }
  if (nonce !== undefined && payload.nonce !== nonce) {
    throw rejection('it belongs to another sign-in');
  }
  return payload;
}

function faultOf(error: unknown): string {
  if (error instanceof errors.JWTExpired) {
    return "it has expired. Check this machine's clock";
  }
  if (error instanceof errors.JWTClaimValidationFailed) {
    return `its "${error.claim}" claim is ${error.reason === 'missing' ? 'missing' : 'wrong'}`;
  }
  return "it is not signed with one of the provider's keys";
}

function rejection(fault: string): IdentityRejectedError {
  return new IdentityRejectedError(`The ID token was rejected: ${fault}.`);
}
