import { PassThrough, Readable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { ShimResumeState } from '../../src/cli/shim/resume-state.js';
import {
  canonicalJson,
  mapJsonStrings,
  toSingleLineJson,
} from '../../src/platform/json/json-text.js';
import {
  toServerPrefixedName,
  aggregatorResourceUri,
  splitServerPrefixedName,
  splitAggregatorResourceUri,
} from '../../src/proxy/aggregator/names.js';
import { Backpressure, LineReader } from '../../src/proxy/backpressure.js';
import { readSseEvents } from '../../src/proxy/upstream/http/server-stream.js';
import { parseStdoutLine } from '../../src/proxy/upstream/stdio/stdout-parser.js';
import { EnvelopeScanner, scanEnvelope } from '../../src/proxy/wire/envelope.js';
import { createRequest } from '../../src/proxy/wire/message.js';
import {
  envelopeOfMessage,
  findRepeatedKey,
  frameMessages,
  parseMessage,
} from '../../src/proxy/wire/parse.js';
import { awkwardText, chunkSizes, damaged, inChunks, madeOf, seeded } from '../support/fuzz.js';
import type { Json } from '../support/transcript.js';
import fc from 'fast-check';
import * as headers from '../../src/proxy/wire/mcp-headers.js';

const key = fc.oneof(fc.constantFrom('id', 'method', 'result', 'jsonrpc'), awkwardText);
const { value } = fc.letrec<{ value: Json }>((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    fc.oneof(awkwardText, fc.integer(), fc.boolean(), fc.constant(null)),
    fc.array(tie('value'), { maxLength: 3 }),
    fc.dictionary(key, tie('value'), { maxKeys: 3, noNullPrototype: true }),
  ),
}));
const id = fc.oneof(fc.integer(), awkwardText);
const payload = value.map((data) => ({ data }));
const jsonrpc = fc.constant('2.0');
const answer = fc.record({ jsonrpc, id, result: payload });
const asking = fc.record({ jsonrpc, id, method: awkwardText, params: payload });
const notice = fc.record({ jsonrpc, method: awkwardText, params: payload });

/** With its members in any order, and any indent. */
function written(message: fc.Arbitrary<object>): fc.Arbitrary<string> {
  return fc
    .tuple(
      message
        .map(Object.entries)
        .chain((entries) => fc.shuffledSubarray(entries, { minLength: entries.length })),
      fc.constantFrom('', ' ', '\t'),
    )
    .map(([entries, indent]) => JSON.stringify(Object.fromEntries(entries), null, indent));
}

const message = written(fc.oneof(answer, asking, notice));

function envelopeByParser(text: string) {
  const parsed = JSON.parse(text);
  return { id: JSON.stringify(parsed.id), method: parsed.method, isResponse: 'result' in parsed };
}

describe('a message', () => {
  it('has the envelope that JSON.parse finds, whether it is parsed or scanned in chunks', () => {
    const property = fc.property(message, chunkSizes, (text, sizes) => {
      const scanner = new EnvelopeScanner();
      inChunks(Buffer.from(text), sizes).forEach((chunk) => scanner.push(chunk));
      expect(scanner.envelope()).toEqual(envelopeByParser(text));
      expect(envelopeOfMessage(parseMessage(text))).toEqual(envelopeByParser(text));
      expect(parseMessage(text).kind).not.toBe('invalid');
    });
    fc.assert(property, seeded());
  });

  it('is scanned alike in any chunks when damaged, and is malformed only if JSON.parse says so', () => {
    const property = fc.property(damaged(message), chunkSizes, (text, sizes) => {
      const scanner = new EnvelopeScanner();
      inChunks(Buffer.from(text), sizes).forEach((chunk) => scanner.push(chunk));
      expect(scanner.envelope()).toEqual(scanEnvelope(Buffer.from(text)));

      const parsed = parseMessage(text);
      const parse = expect(() => JSON.parse(text.trim()));
      const isMalformed = parsed.kind === 'invalid' && parsed.refusal.reason === 'malformed-json';
      (isMalformed ? parse : parse.not).toThrow();
    });
    fc.assert(property, seeded(600));
  });

  it('has a repeated key exactly when parsing loses a member, however the key is spelled', () => {
    const spelling = fc.constantFrom('"a"', '"\\u0061"', '"b"', '"\\""', '"\\u0022"', '"\\\\"');
    const { tree } = fc.letrec<{ tree: { text: string; members: number } }>((tie) => ({
      tree: fc.oneof(
        { maxDepth: 3 },
        fc.constantFrom('1', '"a"', '":{\\"a\\":"', '[]').map((text) => ({ text, members: 0 })),
        tie('tree').map(({ text, members }) => ({
          text: `[${text},${text}]`,
          members: 2 * members,
        })),
        fc.array(fc.tuple(spelling, tie('tree')), { maxLength: 3 }).map((entries) => ({
          text: `{${entries.map(([name, { text }]) => `${name} :${text}`).join()}}`,
          members: entries.reduce((sum, [, { members }]) => sum + members + 1, 0),
        })),
      ),
    }));
    const count = (parsed: Json): number =>
      Object.values(typeof parsed === 'object' ? parsed : {}).reduce<number>(
        (sum, inner) => sum + count(inner) + Number(!Array.isArray(parsed)),
        0,
      );
    const property = fc.property(tree, ({ text, members }) => {
      expect(findRepeatedKey(text) !== undefined).toBe(count(JSON.parse(text)) < members);
    });
    fc.assert(property, seeded());
  });

  it('keeps its value on one line, with sorted keys, and through a change of its strings', () => {
    const property = fc.property(message, (text) => {
      const parsed = JSON.parse(text);
      const reversed = JSON.stringify(Object.fromEntries(Object.entries(parsed).reverse()));
      expect(JSON.parse(toSingleLineJson(text))).toEqual(parsed);
      expect(JSON.parse(canonicalJson(text))).toEqual(parsed);
      expect(canonicalJson(reversed)).toBe(canonicalJson(text));
      const marked = mapJsonStrings(text, (each) => `"${each}`);
      expect(JSON.parse(mapJsonStrings(marked, (each) => each.slice(1)))).toEqual(parsed);
    });
    fc.assert(property, seeded());
  });

  it('leaves the shim waiting exactly until the answer that the daemon would give', () => {
    const property = fc.property(fc.oneof(written(asking), damaged(written(asking))), (text) => {
      const line = Buffer.from(toSingleLineJson(text));
      const parsed = parseMessage(line.toString());
      const { id: asked, isResponse } = envelopeOfMessage(parsed);
      fc.pre(asked !== undefined && !isResponse);
      const ledger = new ShimResumeState();
      ledger.noteFromAgent(line);
      expect(ledger.isWaiting).toBe(true);
      ledger.noteFromDaemon(Buffer.from(`{"jsonrpc":"2.0","id":${asked},"result":{}}`));
      expect(ledger.isWaiting).toBe(false);
    });
    fc.assert(property, seeded());
  });
});

describe("a server's stdout", () => {
  const chatter = madeOf(['ready', ' ', ':', '"', '\u001b[0m', '100%', 'é'], 5);

  it('gives up an answer whole from among stray text, and nothing that is inside it', () => {
    const property = fc.property(chatter, written(answer), chatter, (before, text, after) => {
      const { messages } = parseStdoutLine(before + toSingleLineJson(text) + after);
      expect(messages).toMatchObject([{ kind: 'response', text: toSingleLineJson(text) }]);
    });
    fc.assert(property, seeded());
  });

  it('never gives a message that it does not hold, or more noise than it has', () => {
    const property = fc.property(fc.array(damaged(message), { maxLength: 3 }), (texts) => {
      const line = toSingleLineJson(texts.join(''));
      const { messages, noise } = parseStdoutLine(line);
      expect(noise.length).toBeLessThanOrEqual(line.length);
      for (const found of messages.flatMap(frameMessages)) {
        expect(line).toContain(found.kind === 'invalid' ? '' : found.text);
      }
    });
    fc.assert(property, seeded());
  });

  it('gives every line once and in order, and none while reading is paused', async () => {
    const lines = Array.from({ length: 300 }, (_, index) => String(index));
    const stops = fc.array(fc.constantFrom(...lines));
    const property = fc.asyncProperty(stops, fc.integer({ min: 1, max: 50 }), async (at, scale) => {
      const [stream, backpressure, seen] = [new PassThrough(), new Backpressure(), [] as string[]];
      const onLine = (line: unknown) => {
        seen.push(backpressure.isPaused ? 'while paused' : String(line));
        if (at.includes(String(line))) {
          backpressure.pause(stream);
        }
      };
      new LineReader(stream, { limit: () => 100, backpressure: () => backpressure, onLine });
      const bytes = Buffer.from(`${lines.join('\n')}\n`);
      inChunks(bytes, [scale * scale]).forEach((chunk) => stream.write(chunk));
      while (seen.length < lines.length) {
        await nextTurn();
        backpressure.resume(stream);
      }
      expect(seen).toEqual(lines);
    });
    await fc.assert(property, seeded(60));
  });
});

describe('an event stream', () => {
  it('gives the events that were written, with any line ending and in any chunks', async () => {
    const ending = fc.constantFrom('\n', '\r\n', '\r');
    const texts = fc.array(message, { maxLength: 3 });
    const property = fc.asyncProperty(
      texts,
      ending,
      fc.boolean(),
      chunkSizes,
      async (sent, end, isCutShort, sizes) => {
        const whole = sent
          .map(
            (text, index) => `: hi\nid: ${index}\ndata: ${text.replaceAll('\n', '\ndata:  ')}\n\n`,
          )
          .join('');
        const bytes = Buffer.from((isCutShort ? whole.trimEnd() : whole).replaceAll('\n', end));
        const [events, ids] = [[] as unknown[], [] as string[]];
        await readSseEvents(Readable.from(inChunks(bytes, sizes)), 1_000_000, new Backpressure(), {
          onEvent: (_, data) => events.push(JSON.parse(data)),
          onId: (each) => ids.push(each),
        });
        expect(events).toEqual(sent.map((text) => JSON.parse(text)));
        expect(ids).toEqual(Object.keys(sent));
      },
    );
    await fc.assert(property, seeded(150));
  });
});

describe('the Mcp-* headers', () => {
  const text = fc.oneof(awkwardText, madeOf(['=?base64?', '?=', 'YQ==', ' ', 'a'], 4));
  const type = ['string', 'integer', 'boolean'];
  const tool = { inputSchema: { properties: { a: { type, 'x-mcp-header': 'A' } } } };
  const call = (name: string, a: unknown) =>
    createRequest('tools/call', JSON.stringify({ name, arguments: { a } }));

  it('are fit for HTTP, and match their own body and no other', () => {
    const argument = fc.oneof(text, fc.maxSafeInteger(), fc.boolean());
    const property = fc.property(text, argument, text, (name, a, other) => {
      fc.pre(other !== name && other !== String(a));
      const own = call(name, a);
      const sent = { ...headers.standardMcpHeaders(own), ...headers.toolParamHeaders(own, tool) };
      expect(Object.fromEntries(new Headers(sent))).toEqual(sent);
      headers.checkStandardHeaders(own, sent);
      headers.checkParamHeaders(own, tool, sent);
      expect(() => headers.checkStandardHeaders(call(other, a), sent)).toThrow('mcp-name');
      expect(() => headers.checkParamHeaders(call(name, other), tool, sent)).toThrow('mcp-param-a');
    });
    fc.assert(property, seeded());
  });

  it('have valid names, whatever schema a server gives', () => {
    const keyword = fc.constantFrom('properties', 'type', 'x-mcp-header', 'a', 'toString');
    const { schema } = fc.letrec<{ schema: unknown }>((tie) => ({
      schema: fc.oneof(
        { maxDepth: 3 },
        fc.oneof(fc.constant('string'), awkwardText),
        fc.dictionary(keyword, tie('schema')),
      ),
    }));
    const property = fc.property(schema, schema, (name, kind) => {
      const inputSchema = { properties: { a: { 'x-mcp-header': name, type: kind } } };
      const found = headers.headerMirroredParams(JSON.parse(JSON.stringify({ inputSchema }))) ?? [];
      expect(() => new Headers(found.map(({ header }) => [header, '']))).not.toThrow();
    });
    fc.assert(property, seeded());
  });
});

describe('a name among all servers', () => {
  it('is safe, and leads back to its own server or to none', () => {
    const servers = fc.uniqueArray(madeOf([...'ab_-'], 4).filter(Boolean), { minLength: 1 });
    const property = fc.property(
      servers,
      fc.oneof(madeOf([...'ab_']), awkwardText),
      (all, name) => {
        const origin = { server: all[0]!, name };
        const shown = toServerPrefixedName(origin, all);
        expect(shown).toMatch(/^[\w-]{1,48}$/);
        expect(splitServerPrefixedName(shown, all) ?? origin).toEqual(origin);
        expect(splitAggregatorResourceUri(aggregatorResourceUri(origin))).toEqual(origin);
      },
    );
    fc.assert(property, seeded());
  });
});
