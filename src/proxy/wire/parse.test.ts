import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { seeded } from '../../../test/support/fuzz.js';
import { MAX_DEPTH, parseFrame, parseText } from './parse.js';

const nested = (depth: number) =>
  `{"jsonrpc":"2.0","id":1,"result":${'['.repeat(depth - 1)}${']'.repeat(depth - 1)}}`;

describe('parsing a message', () => {
  it.each([
    '{"jsonrpc":"2.0","id":1,"result":{},"Method":"tools/call"}',
    '{"jsonrpc":"2.0","id":1,"method":"ping","paramſ":{}}',
    '{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"a","Arguments":{}}}',
    '{"jsonrpc":"2.0","id":1,"result":{"tools":[],"tools":[]}}',
  ])('refuses what another parser could read otherwise: %s', (text) => {
    expect(parseText(text)).toMatchObject({ refusal: { reason: 'ambiguous-message' } });
  });

  it.each([
    '{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"arguments":{"a":1,"A":{"a":2}}}}',
    '{"jsonrpc":"2.0","id":1,"method":"ping","params":null,"extra":[{"a":1},{"a":1}]}',
    '{"jsonrpc":"2.0","id":1,"result":{"structuredContent":{"a":1,"a":2}},"error":null}',
    nested(MAX_DEPTH),
  ])('accepts what is merely unusual (%#)', (text) => {
    expect(parseText(`\uFEFF${text}\r`)).toMatchObject({ text, id: '1' });
  });

  it('refuses one level more than the limit', () => {
    expect(parseText(nested(MAX_DEPTH + 1))).toMatchObject({ envelope: { id: '1' } });
  });

  it('refuses bytes that are not UTF-8, under their id', () => {
    const frame = Buffer.from('{"jsonrpc":"2.0","method":"\xff","id":"a"}', 'latin1');
    expect(parseFrame(frame)).toMatchObject({ kind: 'invalid', envelope: { id: '"a"' } });
  });

  it('gives a well-formed error for any damage', () => {
    const sound = '{"jsonrpc":"2.0","id":-12.5e3,"method":"a\\"b","params":{"c":["d",{"id":"e"}]}}';
    const place = fc.nat(sound.length);
    const property = fc.property(place, place, fc.string(), (start, end, noise) => {
      const parsed = parseText(sound.slice(0, start) + noise + sound.slice(end));
      fc.pre(parsed.kind === 'invalid');
      const { text } = parsed.refusal.toResponse(parsed.envelope.id);
      expect(JSON.parse(text).error.code).toBeLessThan(0);
    });
    fc.assert(property, seeded(2000));
  });
});
