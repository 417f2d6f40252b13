/** Finds JSON that two parsers could read differently, which would let a call bypass the policy. */
import { findKeysDifferingInCase, findMiscasedKey } from '../../enforcement/key-case.js';
import { quoteName } from '../../enforcement/refusal.js';
import {
  decodeJsonString,
  endOfJsonString,
  nextJsonPunctuation,
} from '../../platform/json/json-text.js';
import { objectAt, type JsonObject } from '../../platform/json/values.js';

const ENVELOPE_KEYS = ['jsonrpc', 'id', 'method', 'params', 'result', 'error'];
const CHECKED_PARAMS = new Map([
  ['tools/call', ['name', 'arguments', '_meta']],
  ['prompts/get', ['name', 'arguments', '_meta']],
  ['resources/read', ['uri', '_meta']],
  ['resources/subscribe', ['uri', '_meta']],
  ['tasks/get', ['taskId', '_meta']],
  ['tasks/result', ['taskId', '_meta']],
  ['subscriptions/listen', ['notifications', '_meta']],
]);
const CHECKED_RESULT_KEYS = ['resultType', 'inputRequests'];

export function findParserAmbiguity(text: string, message: JsonObject): string | undefined {
  const { method, params, result } = message;
  if (typeof method !== 'string') {
    // A result's content is not checked by the rules, and some servers do repeat keys in it.
    return (
      findRepeatedKey(text, 2) ??
      findKeysDifferingInCase(message, ENVELOPE_KEYS) ??
      findMiscasedKey(objectAt(result), CHECKED_RESULT_KEYS)
    );
  }
  return (
    findRepeatedKey(text) ??
    findKeysDifferingInCase(message, ENVELOPE_KEYS) ??
    findKeysDifferingInCase(objectAt(params), CHECKED_PARAMS.get(method) ?? [])
  );
}

/** Some parsers keep the first of a repeated key, and some the last. */
export function findRepeatedKey(text: string, maxDepth = Infinity): string | undefined {
  const levels: (Set<string> | undefined)[] = [];
  let start = 0;
  let end = 0;
  for (let index = 0; index < text.length; index = nextJsonPunctuation(text, index + 1)) {
    const character = text[index];
    if (character === '"') {
      start = index;
      end = endOfJsonString(text, index);
      index = end - 1;
    } else if (character === '{' || character === '[') {
      levels.push(undefined);
    } else if (character === '}' || character === ']') {
      levels.pop();
    } else if (character === ':' && levels.length <= maxDepth) {
      const key = decodeJsonString(text.slice(start, end));
      const keys = (levels[levels.length - 1] ??= new Set());
      if (keys.has(key)) {
        return `the key ${quoteName(key)} is repeated`;
      }
      keys.add(key);
    }
  }
  return undefined;
}
