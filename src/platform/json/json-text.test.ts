import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { seeded } from '../../../test/support/fuzz.js';
import { editMessage, toMcpMessage } from '../../proxy/wire/message.js';
import {
  jsonElements,
  jsonEntries,
  mapJsonStrings,
  readJsonAt,
  removeJsonAt,
  writeJsonAt,
} from './json-text.js';

const key = fc.constantFrom('a', 'b', '"', '\\', '}', 'é,:');
const object = fc.dictionary(key, fc.jsonValue(), { noNullPrototype: true });
const indent = fc.constantFrom('', ' ', '\t', '\r');
const normal = (value: unknown) => JSON.parse(JSON.stringify(value));

describe('JSON as text', () => {
  it('is read as a parser would read it', () => {
    const property = fc.property(object, fc.array(fc.jsonValue()), indent, (value, list, space) => {
      const entries = jsonEntries(JSON.stringify(value, null, space));
      const parsed = entries.map(([name, text]) => [name, JSON.parse(text)]);
      expect(parsed).toEqual(normal(Object.entries(value)));
      const elements = jsonElements(JSON.stringify(list, null, space));
      expect(elements.map((text) => JSON.parse(text))).toEqual(normal(list));
    });
    fc.assert(property, seeded(500));
  });

  it('is edited as the parsed value would be', () => {
    const json = fc.jsonValue();
    const property = fc.property(object, key, json, indent, (inner, name, value, space) => {
      const text = JSON.stringify({ inner }, null, space);
      const written = JSON.parse(writeJsonAt(text, ['inner', name], JSON.stringify(value)));
      const removed = JSON.parse(removeJsonAt(text, ['inner', name]));
      expect(written).toEqual(normal({ inner: { ...inner, [name]: value } }));
      expect(removed).toEqual(normal({ inner: { ...inner, [name]: undefined } }));
    });
    fc.assert(property, seeded(500));
  });

  it('is edited in a large message with the same outcome as parsing it again', () => {
    const padding = 'x'.repeat(70_000);
    const path = fc.array(fc.constantFrom('a', 'b', '__proto__'), { minLength: 1, maxLength: 3 });
    const payload = fc.dictionary(key, fc.oneof(object, fc.jsonValue()));
    const value = fc.option(fc.json(), { nil: undefined });
    const member = fc.constantFrom('params', 'result');
    const property = fc.property(member, payload, path, value, (name, inner, keys, json) => {
      const method = name === 'params' ? 'a' : undefined;
      const message = toMcpMessage(JSON.stringify({ id: 1, method, padding, [name]: inner }));
      const edited = editMessage(message, [name, ...keys], json);
      expect(normal(edited)).toEqual(normal(toMcpMessage(edited.text)));
    });
    fc.assert(property, seeded(300));
  });

  it('finds the end of a string after any runs of escapes', () => {
    const run = fc.tuple(fc.constantFrom('\\', '"', 'a'), fc.nat(300));
    const property = fc.property(fc.array(run), (runs) => {
      const literal = JSON.stringify(runs.map(([each, count]) => each.repeat(count)).join(''));
      expect(jsonElements(`[${literal},${literal}]`)).toEqual([literal, literal]);
    });
    fc.assert(property, seeded(300));
  });

  it('keeps every character that an edit does not name', () => {
    const text = '{ "n" : 9007199254740993, "2":1.10, "s":"\\u0041", "x":{"y":1e400} }';
    expect(writeJsonAt(text, ['x', 'z'], '-0')).toBe(text.replace('1e400', '1e400,"z":-0'));
    expect(readJsonAt(text, ['n'])).toBe('9007199254740993');
    expect(mapJsonStrings(text, (value) => value.replace('y', '"'))).toBe(text.replace('y', '\\"'));
  });
});
