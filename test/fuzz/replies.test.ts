import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import * as zlib from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { parseOtlpResponse } from '../../src/audit/otlp/otlp-http.js';
import { ProtobufWriter } from '../../src/platform/network/protobuf.js';
import { decompressBody } from '../../src/platform/network/read-body.js';
import { discoverProfiles } from '../../src/proxy/profiles/profile-enforcer.js';
import { awkwardText, chunkSizes, damaged, inChunks, seeded } from '../support/fuzz.js';

describe('a packed body', () => {
  const packing = fc.constantFrom<[string, (bytes: Buffer) => Buffer]>(
    ['gzip', zlib.gzipSync],
    [' X-Gzip ', zlib.gzipSync],
    ['br', zlib.brotliCompressSync],
    ['deflate', zlib.deflateSync],
    ['deflate', zlib.deflateRawSync],
    ['deflate', zlib.gzipSync],
  );
  const content = fc
    .tuple(awkwardText, fc.nat(40))
    .map(([text, times]) => Buffer.from(text.repeat(times)));

  it('is unpacked to what was packed in any chunks, and fails if it is cut short', async () => {
    const property = fc.asyncProperty(
      packing,
      content,
      chunkSizes,
      fc.nat(),
      async ([encoding, pack], bytes, sizes, place) => {
        const read = (body: Buffer) =>
          buffer(decompressBody(Readable.from(inChunks(body, sizes)), encoding));
        const packed = pack(bytes);
        expect(await read(packed)).toEqual(bytes);
        fc.pre(packed.length > 1);
        const start = packed.subarray(0, 1 + (place % (packed.length - 1)));
        await expect(read(start)).rejects.toThrow();
      },
    );
    await fc.assert(property, seeded(100));
  });
});

describe("a server's document of profiles", () => {
  const declarations = fc.array(
    fc.record({
      profileURL: awkwardText,
      minMcpVersion: fc.constantFrom('2025-06-18', '2026-07-28'),
    }),
    { minLength: 1, maxLength: 3 },
  );
  const read = (text: string) =>
    discoverProfiles(new URL('https://a.example/mcp'), async () => ({ status: 200, text }));

  it('is read as it was written', async () => {
    const property = fc.asyncProperty(declarations, async (all) => {
      expect(await read(`\ufeff${JSON.stringify(all, null, 2)}\r\n`)).toEqual(all);
    });
    await fc.assert(property, seeded(100));
  });

  it('that is a damaged list is never taken for no document', async () => {
    const rest = damaged(declarations.map((all) => JSON.stringify(all).slice(1)));
    const property = fc.asyncProperty(rest, async (text) => {
      await read(`[${text}`).then(
        (found) => expect(found).toEqual(JSON.parse(`[${text}`.trim())),
        (error: Error) => expect(error.message).toMatch(/^it is not a list of/),
      );
    });
    await fc.assert(property, seeded());
  });
});

describe("a collector's reply", () => {
  const JSON_TYPE = { 'content-type': 'application/json' };
  const PROTOBUF_TYPE = { 'content-type': 'application/x-protobuf' };
  const HOUR_MS = 3_600_000;

  it('says the same in JSON and in protobuf, and takes a batch only if it rejects none', () => {
    const count = fc.oneof(fc.constant(0), fc.nat());
    const words = fc.string();
    const property = fc.property(count, words, (rejected, errorMessage) => {
      const partialSuccess = { rejectedLogRecords: String(rejected), errorMessage };
      const json = Buffer.from(JSON.stringify({ partialSuccess }));
      const protobuf = new ProtobufWriter()
        .message(1, (inner) => inner.integer(1, rejected).text(2, errorMessage))
        .finish();
      const receipt = parseOtlpResponse(200, JSON_TYPE, json, 0);
      expect(receipt.kind).toBe(rejected > 0 ? 'rejected' : 'taken');
      expect(parseOtlpResponse(200, PROTOBUF_TYPE, Buffer.from(protobuf), 0)).toEqual(receipt);
    });
    fc.assert(property, seeded());
  });

  it('of any bytes is no success under an error or as a page, and asks for an hour at most', () => {
    const status = fc.constantFrom(200, 302, 400, 429, 503);
    const type = fc.constantFrom('application/json', 'application/x-protobuf', 'text/html');
    const wait = damaged(fc.constantFrom('120', 'Wed, 21 Oct 2026 07:28:00 GMT'));
    const property = fc.property(status, type, wait, fc.uint8Array(), (code, kind, after, body) => {
      const headers = { 'content-type': kind, 'retry-after': after };
      const receipt = parseOtlpResponse(code, headers, Buffer.from(body), Date.UTC(2026, 9, 21, 7));
      expect(receipt.kind === 'taken' && (code !== 200 || kind === 'text/html')).toBe(false);
      const { retryAfterMs = 1 } = receipt.kind === 'failed' ? receipt : {};
      expect(retryAfterMs).toBeGreaterThan(0);
      expect(retryAfterMs).toBeLessThanOrEqual(HOUR_MS);
    });
    fc.assert(property, seeded());
  });
});
