/** How a rule names a claim, or the part of an identity that a person is known by. */
import { z } from 'zod';
import type { PolicyIdentity } from './facts.js';
import { isMapping } from './syntax/shapes.js';

const CLAIM = 'claim/';

export const identityFieldSchema = z
  .string()
  .regex(/^(email|user|claim\/.+)$/, { error: 'Expected email, user or claim/NAME.' });

/** `part` has passed `identityFieldSchema`. */
export function identityFieldOf(identity: PolicyIdentity, part: string): unknown {
  return part === 'email' || part === 'user'
    ? identity[part]
    : claimValueOf(identity.claims, part.slice(CLAIM.length));
}

/** A claim's own name may be a URL, so the whole name is tried before its steps. */
export function claimValueOf(claims: PolicyIdentity['claims'], name: string): unknown {
  return member(claims, name) ?? name.split(/[./]/).reduce<unknown>(member, claims);
}

function member(parent: unknown, key: string): unknown {
  return isMapping(parent) && Object.hasOwn(parent, key) ? parent[key] : undefined;
}
