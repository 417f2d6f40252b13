import type { z } from 'zod';
import type { Identity } from '../facts.js';
import { listMatcher } from '../matchers.js';
import { isMapping } from '../syntax/shapes.js';
import type { Check } from './criterion.js';
import { identityCheck } from './identity.js';

export function claim(name: string): z.ZodType<Check> {
  return listMatcher.transform((test) =>
    identityCheck('claim', (identity) => test(asList(claimOf(identity, name)))),
  );
}

/** A claim's own name may be a URL, so the whole name is tried before its steps. */
export function claimOf({ claims }: Identity, name: string): unknown {
  return member(claims, name) ?? name.split(/[./]/).reduce<unknown>(member, claims);
}

function member(parent: unknown, key: string): unknown {
  return isMapping(parent) && Object.hasOwn(parent, key) ? parent[key] : undefined;
}

function asList(value: unknown): string[] {
  return [value ?? []]
    .flat()
    .map((item) => (typeof item === 'string' ? item : JSON.stringify(item)));
}
