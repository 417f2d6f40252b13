import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { seeded } from '../../../test/support/fuzz.js';
import { MAX_JSON_DEPTH } from './complexity.js';
import { toRpcErrorResponse } from './message.js';
import { parseFrame, parseMessage } from './parse.js';

const nested = (depth: number) =>
  `{"jsonrpc":"2.0","id":1,"result":${'['.repeat(depth - 1)}${']'.repeat(depth - 1)}}`;

describe('parsing a message', () => {
  it.each([
    '{"jsonrpc":"2.0","id":1,"result":{},"Method":"tools/call"}',
    '{"jsonrpc":"2.0","id":1,"method":"ping","paramſ":{}}',
    '{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"a","Arguments":{}}}',
    '{"jsonrpc":"2.0","id":1,"result":{"tools":[],"tools":[]}}',
  ])('refuses what another parser could read otherwise: %s', (text) => {
    expect(parseMessage(text)).toMatchObject({ refusal: { reason: 'ambiguous-message' } });
  });

  it.each([
    '{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"arguments":{"a":1,"A":{"a":2}}}}',
    '{"jsonrpc":"2.0","id":1,"method":"ping","params":null,"extra":[{"a":1},{"a":1}]}',
    '{"jsonrpc":"2.0","id":1,"result":{"structuredContent":{"a":1,"a":2}},"error":null}',
    nested(MAX_JSON_DEPTH),
  ])('accepts what is merely unusual (%#)', (text) => {
    expect(parseMessage(`\uFEFF${text}\r`)).toMatchObject({ text, id: '1' });
  });

  it('refuses one level more than the limit', () => {
    expect(parseMessage(nested(MAX_JSON_DEPTH + 1))).toMatchObject({ envelope: { id: '1' } });
  });

  it('counts values as a parser would build them', () => {
    const count = (value: unknown): number =>
      Object.values(typeof value === 'object' ? (value ?? {}) : {}).reduce<number>(
        (sum, inner) => sum + count(inner),
        1,
      );
    const kinds = fc.constantFrom('method', 'result');
    const property = fc.property(fc.jsonValue(), kinds, fc.nat(20), (data, kind, indent) => {
      const payload = kind === 'method' ? { method: 'a', params: { data } } : { result: { data } };
      const text = JSON.stringify({ jsonrpc: '2.0', ...payload, id: 7 }, null, indent);
      const key = kind === 'method' ? 'max_request_values' : 'max_response_values';
      const within = (limit: number) =>
        parseMessage(text, { max_request_values: 1, max_response_values: 1, [key]: limit });
      const values = count(JSON.parse(text));
      expect(within(values).kind).not.toBe('invalid');
      expect(within(values - 1)).toMatchObject({
        envelope: { id: '7' },
        refusal: { message: expect.stringContaining(key) },
      });
    });
    fc.assert(property, seeded(500));
  });

  it.each([
    ['different keys', 100_200, 1, 99_900],
    ['keys that are longer', 17, 16_001, 16],
  ])('refuses too many %s, which cost more than values', (words, length, size, fitting) => {
    const keys = Array.from({ length }, (_, index) => `"${String(index).padStart(size)}":0`);
    const resultOf = (members: string[]) =>
      parseMessage(`{"jsonrpc":"2.0","id":1,"result":{${members.join()}}}`);
    expect(resultOf(keys.slice(0, fitting)).kind).toBe('response');
    expect(resultOf(keys)).toMatchObject({
      envelope: { id: '1' },
      refusal: { message: expect.stringContaining(words) },
    });
  });

  it('refuses bytes that are not UTF-8, under their id', () => {
    const frame = Buffer.from('{"jsonrpc":"2.0","method":"\xff","id":"a"}', 'latin1');
    expect(parseFrame(frame)).toMatchObject({ kind: 'invalid', envelope: { id: '"a"' } });
  });

  it('gives a well-formed error for any damage', () => {
    const sound = '{"jsonrpc":"2.0","id":-12.5e3,"method":"a\\"b","params":{"c":["d",{"id":"e"}]}}';
    const place = fc.nat(sound.length);
    const property = fc.property(place, place, fc.string(), (start, end, noise) => {
      const parsed = parseMessage(sound.slice(0, start) + noise + sound.slice(end));
      fc.pre(parsed.kind === 'invalid');
      const { text } = toRpcErrorResponse(parsed.refusal, parsed.envelope.id);
      expect(JSON.parse(text).error.code).toBeLessThan(0);
    });
    fc.assert(property, seeded(2000));
  });
});
