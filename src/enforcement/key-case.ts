/** Finds keys that differ only in case, which would let the receiver read another value than the one checked. */
import type { JsonObject } from '../platform/json/values.js';
import { quoteName } from './refusal.js';

/** Go's and .NET's parsers match keys whatever their case. */
export function findKeysDifferingInCase(
  object: JsonObject,
  judged: readonly string[],
): string | undefined {
  const keys = Object.keys(object);
  // No two of the judged keys are twins, and most objects have no others.
  if (keys.every((key) => judged.includes(key))) {
    return undefined;
  }
  const seen = new Map<string, string>();
  for (const key of keys) {
    const folded = fold(key);
    const twin = seen.get(folded);
    if (twin !== undefined) {
      return describeTwins(twin, key);
    }
    seen.set(folded, key);
  }
  return findMiscasedKey(object, judged);
}

/** The firewall ignores a lone `Arguments`, but such a parser would read it as `arguments`. */
export function findMiscasedKey(object: JsonObject, judged: readonly string[]): string | undefined {
  for (const key of Object.keys(object)) {
    // Folding never shortens a key, so a longer one need not be folded.
    const meant = judged.includes(key)
      ? key
      : judged.find((name) => key.length <= name.length && fold(name) === fold(key));
    if (meant !== undefined && meant !== key) {
      return describeTwins(meant, key);
    }
  }
  return undefined;
}

function describeTwins(first: string, second: string): string {
  return `the keys ${quoteName(first)} and ${quoteName(second)} differ only in case`;
}

/** Going through upper case folds the long s (ſ) too, as Go does. */
function fold(key: string): string {
  return key.toUpperCase().toLowerCase();
}
