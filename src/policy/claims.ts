/** Reads the claim or the identity field that a rule or a setting names. */
import { z } from 'zod';
import type { PolicyIdentity } from './facts.js';
import { isMapping } from './syntax/shapes.js';

const CLAIM = 'claim/';

export const identityFieldSchema = z
  .string()
  .regex(/^(email|user|claim\/.+)$/, { error: 'Expected email, user or claim/NAME.' });

/** `field` must be valid under `identityFieldSchema`. */
export function identityFieldOf(identity: PolicyIdentity, field: string): unknown {
  return field === 'email' || field === 'user'
    ? identity[field]
    : claimValueOf(identity.claims, field.slice(CLAIM.length));
}

/** A claim's name may be a URL, so the whole name is tried before it is split into a path. */
export function claimValueOf(claims: PolicyIdentity['claims'], name: string): unknown {
  return ownValue(claims, name) ?? name.split(/[./]/).reduce<unknown>(ownValue, claims);
}

function ownValue(parent: unknown, key: string): unknown {
  return isMapping(parent) && Object.hasOwn(parent, key) ? parent[key] : undefined;
}
