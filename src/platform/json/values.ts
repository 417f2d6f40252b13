/** Reads parsed JSON whose shape is not known. */
import type { JsonPath } from './json-text.js';

export type JsonObject = Readonly<Record<string, unknown>>;

export function isObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** The object at `path`, or an empty one. */
export function objectAt(value: unknown, ...path: JsonPath): JsonObject {
  const found = valueAt(value, path);
  return isObject(found) ? found : {};
}

export function stringAt(value: unknown, ...path: JsonPath): string | undefined {
  const found = valueAt(value, path);
  return typeof found === 'string' ? found : undefined;
}

export function arrayAt(value: unknown, ...path: JsonPath): readonly unknown[] {
  const found = valueAt(value, path);
  return Array.isArray(found) ? found : [];
}

export function stringsAt(value: unknown, ...path: JsonPath): string[] {
  return arrayAt(value, ...path).filter((element) => typeof element === 'string');
}

export function valueAt(value: unknown, path: JsonPath): unknown {
  let found = value;
  for (const key of path) {
    found = isObject(found) ? found[key] : undefined;
  }
  return found;
}

/** Every key and every text in a JSON value, in their order. */
export function stringsIn(value: unknown): string[] {
  const strings: string[] = [];
  const waiting = [value];
  while (waiting.length > 0) {
    const next = waiting.pop();
    if (typeof next === 'string') {
      strings.push(next);
    } else if (Array.isArray(next)) {
      next.forEach((item) => waiting.push(item));
    } else if (isObject(next)) {
      Object.keys(next).forEach((key) => waiting.push(key, next[key]));
    }
  }
  return strings.reverse();
}

/** Drops the error of `JSON.parse`, whose message would quote the text and any secret in it. */
export function parseJsonOrUndefined(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
