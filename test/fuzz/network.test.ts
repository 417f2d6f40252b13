import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import {
  findAllowlistUrlProblem,
  matchesAllowlistUrl,
} from '../../src/config/managed/allowlist.js';
import { parseBearerChallenge } from '../../src/credentials/oauth/challenge.js';
import { decodeGrpcFrame, encodeGrpcFrame } from '../../src/platform/network/grpc.js';
import { httpProxyFor } from '../../src/platform/network/http-proxy.js';
import {
  NOT_PROTOBUF_MESSAGE,
  ProtobufReader,
  ProtobufWriter,
} from '../../src/platform/network/protobuf.js';
import { awkwardText, damaged, madeOf, seeded } from '../support/fuzz.js';

describe('WWW-Authenticate', () => {
  it('gives its parameters whatever stands before them, or inside the quotes of others', () => {
    const text = madeOf([...'a /,="\\', 'scope=', 'error="insufficient_scope"', 'Bearer ']);
    const quoted = (value: string) => `"${value.replace(/["\\]/g, '\\$&')}"`;
    const before = fc.constantFrom('', 'Basic realm="a", ', 'Negotiate YQ==, ', 'Negotiate YWI=, ');
    const scopes = fc.array(fc.stringMatching(/^[\w:.]{1,8}$/), { minLength: 1 });
    const equals = fc.constantFrom('=', ' = ');
    const property = fc.property(
      before,
      text,
      text,
      scopes,
      equals,
      (other, url, decoy, all, is) => {
        const header =
          `${other}Bearer Resource_Metadata${is}${quoted(url)},scope${is}"${all.join(' ')}", ` +
          `error_description${is}${quoted(decoy)}`;
        const expected = { resourceMetadataUrl: url, scopes: all, isStepUp: false };
        expect(parseBearerChallenge(401, header)).toEqual(expected);
        expect(parseBearerChallenge(403, header)).toBeUndefined();
      },
    );
    fc.assert(property, seeded());
  });
});

// Only the choice of a route is computed here: nothing is sent.
describe('NO_PROXY', () => {
  const isDirect = (host: string, NO_PROXY: string) =>
    !httpProxyFor(new URL(`https://${host}/`), { HTTPS_PROXY: 'proxy.test:1', NO_PROXY });

  it('exempts a domain and what is below it, by whole labels', () => {
    const labels = fc.array(fc.constantFrom('a', 'b', 'ab'), { minLength: 1, maxLength: 3 });
    const lead = fc.constantFrom('', '.', '*.');
    const port = fc.constantFrom('', ':443', ':80');
    const property = fc.property(labels, labels, lead, port, (host, entry, dot, suffix) => {
      const isBelow = host.slice(-entry.length).join() === entry.join();
      const list = `other.test, ${dot}${entry.join('.').toUpperCase()}.test${suffix}`;
      expect(isDirect(`${host.join('.')}.test`, list)).toBe(isBelow && suffix !== ':80');
    });
    fc.assert(property, seeded());
  });

  it('exempts the addresses that share the bits of a range', () => {
    const property = fc.property(fc.nat(255), fc.nat(255), fc.nat(8), (host, network, bits) => {
      const isInside = host >> (8 - bits) === network >> (8 - bits);
      expect(isDirect(`192.0.2.${host}`, `192.0.2.${network}/${24 + bits}`)).toBe(isInside);
      const range = `2001:db8::${network.toString(16)}/${120 + bits}`;
      expect(isDirect(`[2001:db8::${host.toString(16)}]`, range)).toBe(isInside);
    });
    fc.assert(property, seeded());
  });

  it('exempts no other host for an entry that is broken', () => {
    const entry = madeOf([...'[]:./%,-9', '::', '/999', ':443', '198.51.100.1', 'x.test', 'é']);
    const host = fc.constantFrom('a.example', '192.0.2.1', '[2001:db8::1]');
    const property = fc.property(entry, host, (list, each) => {
      expect(isDirect(each, list)).toBe(false);
    });
    fc.assert(property, seeded(600));
  });
});

describe("an administrator's URL pattern", () => {
  const pieces = [...'/\\@.:#?;\t*', '..', '%2e', '%2f', 'mcp', 'a', 'corp.test', 'other.test'];

  it('fits only what a URL parser takes to its hosts and its folder, whatever a variable holds', () => {
    const start = fc.constantFrom('https://', 'https://a.corp.test', 'https://a.corp.test/mcp/');
    const pattern = fc.constantFrom('https://*.corp.test/mcp/*', 'https://*.corp.test/*');
    const rest = madeOf([...pieces, '${V}'], 5);
    const property = fc.property(start, rest, madeOf(pieces, 5), pattern, (a, b, held, wanted) => {
      const filled = (a + b).replaceAll('${V}', held);
      fc.pre(URL.canParse(filled) && matchesAllowlistUrl(a + b, wanted));
      const url = new URL(filled);
      expect(url.origin).toMatch(/^https:\/\/[^/:]*\.corp\.test$/);
      expect(`${url.pathname}/`).toMatch(wanted.includes('/mcp') ? /^\/mcp\// : /^\//);
    });
    fc.assert(property, seeded(600));
  });

  it('is either refused with a reason, or takes no host outside its own', () => {
    const property = fc.property(damaged(fc.constant('https://*.corp.test/mcp/*?*')), (pattern) => {
      const problem = findAllowlistUrlProblem(pattern);
      expect(
        problem === undefined && matchesAllowlistUrl('https://other.example/mcp/a', pattern),
      ).toBe(false);
    });
    fc.assert(property, seeded());
  });
});

describe('a gRPC reply', () => {
  const fields = fc.tuple(fc.maxSafeInteger(), awkwardText);
  const write = ([code, text]: [number, string]) =>
    new ProtobufWriter()
      .double(7, code)
      .message(1, (inner) => inner.integer(1, code).text(2, text))
      .finish();

  it('is read as it was written, and not at all if it is cut short or runs on', () => {
    const property = fc.property(fields, fc.nat(), (sent, place) => {
      const body = encodeGrpcFrame(write(sent));
      const inner = new ProtobufReader(decodeGrpcFrame(body)).message(1);
      expect([inner?.integer(1), inner?.text(2)]).toEqual(sent);
      expect(() => decodeGrpcFrame(body.subarray(0, place % body.length))).toThrow('not one');
      expect(() => decodeGrpcFrame(Buffer.concat([body, body]))).toThrow('not one');
    });
    fc.assert(property, seeded());
  });

  it('gives a number or its declared error when a byte is changed', () => {
    const property = fc.property(fields, fc.nat(), fc.nat(255), (sent, place, byte) => {
      const bytes = write(sent);
      bytes[place % bytes.length] = byte;
      let code;
      try {
        code = new ProtobufReader(bytes).message(1)?.integer(1) ?? 0;
      } catch (error) {
        expect(error).toHaveProperty('message', NOT_PROTOBUF_MESSAGE);
        return;
      }
      expect(Number.isInteger(code)).toBe(true);
    });
    fc.assert(property, seeded());
  });
});
