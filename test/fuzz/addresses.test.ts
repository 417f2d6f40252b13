/** Addresses are only read here: nothing is sent to any of them. */
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterAll, describe, expect, it } from 'vitest';
import { isNavigationAllowed, safeSignInUrl } from '../../app/main/web-security.js';
import {
  isSafeRedirectUri,
  matchesRedirectUri,
  OAuthError,
  parseOAuthParameters,
  serverOfOAuthResource,
} from '../../src/credentials/agent-sign-in/protocol.js';
import { isPrivateNetworkUrl } from '../../src/platform/network/addresses.js';
import { findForeignOrigin } from '../../src/platform/network/origin.js';
import { resolveRealPaths } from '../../src/platform/paths/path-resolver.js';
import { awkwardText, damaged, madeOf, seeded, unless } from '../support/fuzz.js';

const OWN = 'http://127.0.0.1:7411';
const LOOPBACK = ['127.0.0.1', 'localhost', '[::1]'];
const noise = madeOf([...'@:/\\?#.\t 0', 'other.example', ':80', '%2f', ...LOOPBACK], 3);

/** A sound address, with some of a URL's own syntax put into it. */
function near(...sound: string[]): fc.Arbitrary<string> {
  const whole = fc.constantFrom(...sound);
  const changed = fc.tuple(whole, fc.nat(), noise).map(([text, place, more]) => {
    const start = place % (text.length + 1);
    return text.slice(0, start) + more + text.slice(start);
  });
  return fc.oneof(changed, damaged(whole));
}

describe('Host and Origin', () => {
  it('pass only if a URL parser finds this machine and one port in both', () => {
    const hosts = LOOPBACK.map((name) => `${name}:7411`);
    const origins = hosts.map((host) => `http://${host}`);
    const pair = fc.oneof(
      fc.tuple(near(...hosts), fc.constantFrom(...origins, undefined)),
      fc.tuple(fc.constantFrom(...hosts), near(...origins)),
    );
    const property = fc.property(pair, ([host, origin]) => {
      if (findForeignOrigin(host, origin) === undefined) {
        // Five digits may be more than a port, which no browser sends.
        const [own, page] = [`http://${host}`, origin ?? `http://${host}`].map((text) =>
          URL.parse(text.replace(/:\d+$/, '')),
        );
        expect(LOOPBACK).toContain(own?.host);
        expect(LOOPBACK).toContain(page?.host);
        expect((origin ?? host).split(':').at(-1)).toBe(host.split(':').at(-1));
      } else {
        expect(hosts.includes(host) && origins.includes(origin ?? OWN)).toBe(false);
      }
    });
    fc.assert(property, seeded(600));
  });
});

describe('an IPv4 address', () => {
  it('is internal by its number, however it is spelled', () => {
    const byte = fc.nat(255);
    const first = fc.oneof(fc.constantFrom(0, 10, 100, 127, 172, 192), byte);
    const second = fc.oneof(fc.constantFrom(15, 16, 31, 32, 63, 64, 127, 128, 168), byte);
    const property = fc.property(first, second, byte, (a, b, c) => {
      const ranges = { 100: [64, 127], 169: [254, 254], 172: [16, 31], 192: [168, 168] };
      const [from = 1, to = 0] = ranges[a as keyof typeof ranges] ?? [];
      const expected = [0, 10, 127].includes(a) || (b >= from && b <= to);
      const number = ((a * 256 + b) * 256 + c) * 256 + 1;
      const dotted = `${a}.${b}.${c}.1`;
      for (const host of [dotted, number, `0x${number.toString(16)}`, `[::ffff:${dotted}]`]) {
        expect(isPrivateNetworkUrl(new URL(`https://${host}/`))).toBe(expected);
      }
    });
    fc.assert(property, seeded());
  });
});

describe("an agent's sign-in", () => {
  it('returns to the registered address alone, but for a port on this machine', () => {
    const registered = fc.constantFrom(
      ...LOOPBACK.map((name) => `http://${name}:3000/back?a=1`),
      'http://localhost/back',
      'https://app.example:3000/back',
      'app://sign-in/back',
    );
    const pairs = registered.chain((uri) => fc.tuple(near(uri), fc.constant(uri)));
    const property = fc.property(pairs, ([given, uri]) => {
      if (matchesRedirectUri(given, uri)) {
        const [actual, expected] = [new URL(given), new URL(uri)];
        if (expected.protocol === 'http:') {
          actual.port = expected.port;
        }
        expect(actual.href).toBe(expected.href);
      } else {
        expect(given).not.toBe(uri);
      }
    });
    fc.assert(property, seeded(600));
  });

  it('takes a way back only if it fits a header, and is neither a script nor in the clear', () => {
    const uri = near('http://localhost/a', 'http://app.example/a', 'javascript:a', 'data:,a');
    const property = fc.property(uri, (text) => {
      if (isSafeRedirectUri(text)) {
        expect(new Headers({ location: text }).get('location')).toBe(text);
        expect(new URL(text).href).not.toMatch(
          /^(javascript:|data:|http:(?!\/\/(localhost|127\.[\d.]+|\[::1\])(:\d+)?\/))/,
        );
      }
    });
    fc.assert(property, seeded(600));
  });

  it('is for an endpoint of this firewall, or gives the declared error', () => {
    const property = fc.property(near(`${OWN}/mcp`, `${OWN}/mcp/a.b`), (resource) => {
      const found = unless(OAuthError, () => [serverOfOAuthResource(resource, OWN)]);
      if (found) {
        const { hostname, port, pathname } = new URL(resource);
        expect([LOOPBACK.includes(hostname), port]).toEqual([true, '7411']);
        expect(pathname.replace(/\/$/, '')).toBe(['/mcp', ...found].filter(Boolean).join('/'));
      }
    });
    fc.assert(property, seeded(600));
  });

  it('has the parameters that were sent, and is refused if one is repeated', () => {
    const name = fc.constantFrom('code', 'state', 'scope', '__proto__', 'a b');
    const property = fc.property(fc.array(fc.tuple(name, awkwardText), { maxLength: 3 }), (all) => {
      const read = unless(OAuthError, () => parseOAuthParameters(String(new URLSearchParams(all))));
      const isRepeated = new Map(all).size < all.length;
      expect(read && Object.entries(read)).toEqual(
        isRepeated ? undefined : all.filter(([key]) => key !== 'scope'),
      );
    });
    fc.assert(property, seeded());
  });
});

describe('the desktop app', () => {
  it('stays on its own page, and opens only https or this machine in a browser', () => {
    const property = fc.property(near(`${OWN}/#/a`, 'https://a.example/', 'file:///a'), (text) => {
      if (isNavigationAllowed(text, OWN)) {
        expect(new URL(text).href.split('#')[0]).toBe(`${OWN}/`);
      }
      expect(safeSignInUrl(text) ?? `${OWN}/`).toMatch(
        /^(https:\/\/[^/@]+|http:\/\/(127\.0\.0\.1|localhost|\[::1\])(:\d+)?)\//,
      );
    });
    fc.assert(property, seeded(600));
  });
});

describe.skipIf(process.platform === 'win32')("a path in a tool's arguments", () => {
  const root = fs.realpathSync.native(fs.mkdtempSync(join(tmpdir(), 'mcpfw-')));
  // Deep enough that no path below climbs out of the root.
  const start = join(root, ...'123456');
  fs.mkdirSync(join(start, 'a', 'a'), { recursive: true });
  for (const folder of [start, join(start, 'a'), join(start, 'a', 'a')]) {
    fs.writeFileSync(join(folder, 'file'), '');
    const links = { up: '..', deep: join(start, 'a', 'a'), alias: 'file', chain: 'deep/../a' };
    Object.entries(links).forEach(([name, target]) => fs.symlinkSync(target, join(folder, name)));
  }
  afterAll(() => fs.rmSync(root, { recursive: true }));

  it('is placed where the system finds it, in every spelling', () => {
    const step = fc.constantFrom('a', '.', '..', '', 'up', 'deep', 'chain', 'alias', 'file');
    const spelling = fc.constantFrom('$&', '"$&"', '$& ');
    const property = fc.property(fc.array(step, { maxLength: 5 }), spelling, (steps, form) => {
      const path = [start, ...steps].join('/');
      fc.pre(fs.existsSync(path));
      const real = fs.realpathSync.native(path);
      expect(resolveRealPaths(path)).toContain(real);
      // A spelling that cannot be placed is in doubt, which is safe too.
      expect(resolveRealPaths(path.replace(/.+/, form)) ?? [real]).toContain(real);
      expect(resolveRealPaths(`file://${path}`) ?? [real]).toContain(real);
    });
    fc.assert(property, seeded());
  });
});
