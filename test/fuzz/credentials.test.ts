import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { DEFAULT_OAUTH_CONFIG } from '../../src/config/oauth-schema.js';
import {
  CredentialError,
  IdentityRejectedError,
  OAuthResponseError,
} from '../../src/credentials/errors.js';
import { userFromClaims } from '../../src/credentials/identity/claims.js';
import * as cipher from '../../src/credentials/keychain/file-store.js';
import { KeychainError, QueuedKeychain } from '../../src/credentials/keychain/keychain.js';
import { discoverOAuthServer } from '../../src/credentials/oauth/discovery.js';
import { oauthGrantSchema } from '../../src/credentials/oauth/grant.js';
import { OAuthHttpClient, type OAuthResponse } from '../../src/credentials/oauth/http.js';
import { parseTokenResponse } from '../../src/credentials/oauth/token-client.js';
import { Redactor } from '../../src/credentials/redaction/redactor.js';
import {
  VariableExpander,
  type KeychainSecretCache,
} from '../../src/credentials/variable-expander.js';
import type { NetworkClient } from '../../src/platform/network/network.js';
import { claimValueOf } from '../../src/policy/claims.js';
import { awkwardText, damaged, madeOf, seeded, unless } from '../support/fuzz.js';

const SECRET = 'hunter2';
const secret = madeOf([...'aZ9+/=&%"\\~,']).map((rest) => SECRET + rest);
const anyValue = fc.jsonValue({ maxDepth: 1 });

describe("a token endpoint's reply", () => {
  const NOW = Date.UTC(2026, 0);
  const asked = { scopes: ['asked'], refresh: 'earlier' };

  function answerOf(status: number, body: string): Promise<OAuthResponse> {
    const fetch = async () => ({ status, body: Readable.from([Buffer.from(body)]) });
    const http = new OAuthHttpClient({ fetch } as unknown as NetworkClient, undefined);
    return http.get(new URL('https://auth.example/token'));
  }

  const issued = fc.record(
    {
      access_token: secret,
      refresh_token: secret,
      scope: fc.array(fc.stringMatching(/^[\w:./]{1,8}$/), { maxLength: 3 }),
      expires_in: fc.integer({ min: 1, max: 1e9 }),
    },
    { requiredKeys: ['access_token'] },
  );
  type Issued = { scope?: string[]; expires_in?: number };
  const asTexts = (fields: Issued, separator: string) =>
    Object.entries(fields).map(([name, value]) => [name, [value].flat().join(separator)]);
  const dialect = fc.constantFrom<(fields: Issued) => string>(
    (fields) => JSON.stringify(fields),
    (fields) => `\ufeff\n${JSON.stringify(Object.fromEntries(asTexts(fields, ' ')), null, 2)}\n`,
    (fields) => JSON.stringify({ ok: true, authed_user: fields }),
    (fields) => `${new URLSearchParams(asTexts(fields, ','))}\r\n`,
  );

  it('gives the tokens that were issued, in every dialect', async () => {
    const property = fc.asyncProperty(issued, dialect, async (fields, write) => {
      expect(parseTokenResponse(await answerOf(200, write(fields)), asked, NOW)).toEqual({
        access: fields.access_token,
        refresh: fields.refresh_token ?? 'earlier',
        scopes: fields.scope ?? ['asked'],
        issuedAt: NOW,
        expiresAt: fields.expires_in && NOW + fields.expires_in * 1000,
      });
    });
    await fc.assert(property, seeded());
  });

  it('that is odd or damaged gives tokens fit to send and store, or an error without them', async () => {
    const odd = fc.record(
      {
        access_token: fc.oneof(secret, damaged(secret), anyValue),
        refresh_token: fc.oneof(secret, anyValue),
        token_type: anyValue,
        scope: anyValue,
        expires_in: fc.oneof(anyValue, fc.double().map(String)),
      },
      { requiredKeys: ['access_token'] },
    );
    const body = fc.oneof(
      odd.map((fields) => JSON.stringify(fields)),
      damaged(fc.tuple(issued, dialect).map(([fields, write]) => write(fields))),
    );
    const status = fc.constantFrom(200, 200, 201, 302, 400, 500);
    const property = fc.asyncProperty(status, body, async (code, text) => {
      const answer = await answerOf(code, text);
      const tokens = unless(CredentialError, () => parseTokenResponse(answer, asked, NOW), SECRET);
      if (tokens) {
        expect(code).toBeLessThan(300);
        expect(new Headers({ token: tokens.access }).get('token')).toBe(tokens.access);
        expect(new Date(tokens.expiresAt ?? NOW).getTime()).toBeGreaterThanOrEqual(NOW);
        expect(oauthGrantSchema.shape.tokens.parse(JSON.parse(JSON.stringify(tokens)))).toEqual(
          tokens,
        );
      }
    });
    await fc.assert(property, seeded(600));
  });

  it('with an error is a refusal, unless the server is failing or busy', () => {
    const status = fc.oneof(fc.constantFrom(200, 429), fc.integer({ min: 400, max: 599 }));
    const code = awkwardText.filter(Boolean);
    const property = fc.property(status, code, anyValue, (each, error, error_description) => {
      const read = () =>
        parseTokenResponse({ status: each, fields: { error, error_description } }, asked, NOW);
      expect(read).toThrow(CredentialError);
      (each === 429 || each >= 500 ? expect(read).not : expect(read)).toThrow(OAuthResponseError);
    });
    fc.assert(property, seeded());
  });
});

// The documents come from memory: nothing is sent.
describe("a server's OAuth metadata", () => {
  const ISSUER = 'https://auth.example';
  const target = {
    name: 'a',
    url: new URL('https://mcp.example/mcp'),
    oauth: DEFAULT_OAUTH_CONFIG,
  };
  const local = fc.constantFrom('localhost', 'a.localhost.', '127.1', '0x7f.1', '[::1]');
  const orOdd = (sound: string) =>
    fc.oneof(
      { weight: 6, arbitrary: fc.constant(sound) },
      damaged(fc.constant(sound)),
      local.map((host) => `https://${host}/`),
      fc.constant(sound.replace('https', 'http')),
      anyValue,
    );
  const documents = fc.record({
    resource: orOdd(target.url.href),
    authorization_servers: orOdd(ISSUER).map((issuer) => [issuer]),
    issuer: orOdd(ISSUER),
    token_endpoint: orOdd(`${ISSUER}/token`),
    authorization_endpoint: orOdd(`${ISSUER}/authorize`),
    revocation_endpoint: orOdd(`${ISSUER}/revoke`),
  });

  it('leads to https alone and never to this machine, or gives the declared error', async () => {
    let accepted = 0;
    const property = fc.asyncProperty(documents, async (fields) => {
      const places: (string | undefined)[] = [];
      const get = async (url: URL) => {
        places.push(url.href);
        return { status: 200, fields };
      };
      await discoverOAuthServer({ ...target, tls: undefined }, undefined, { get }).then(
        ({ provider, authorizationUrl }) => {
          places.push(provider.tokenUrl, provider.revocationUrl, authorizationUrl);
          accepted += 1;
        },
        (error: unknown) => expect(error).toBeInstanceOf(CredentialError),
      );
      for (const place of places.filter(Boolean)) {
        expect(place).toMatch(/^https:\/\/(?!(a\.)?localhost|127\.|\[::1\])/);
      }
    });
    await fc.assert(property, seeded());
    expect(accepted).toBeGreaterThan(0);
  });
});

describe("a user's claims", () => {
  const USUAL = { user_claim: 'sub', groups_claim: 'groups', assume_email_verified: false };
  const steps = fc.array(fc.constantFrom('a', 'b', 'length', 'constructor', 'a b'), {
    minLength: 1,
    maxLength: 3,
  });
  const joinedBy = (mark: string, ...start: string[]) =>
    steps.map((rest) => ({ path: [...start, ...rest], name: [...start, ...rest].join(mark) }));
  const url = fc.webUrl().map((name) => ({ path: [name], name }));
  const inRule = fc.oneof(joinedBy('.'), joinedBy('/'), url);
  const inSettings = fc.oneof(joinedBy('.'), joinedBy('.', 'x/y'), url);
  const nested = (path: string[], value: unknown) =>
    path.reduceRight((inner, key) => ({ [key]: inner }), value) as object;

  it('are found by their name in a rule, and only where they are', () => {
    const property = fc.property(inRule, fc.array(secret), ({ path, name }, groups) => {
      const claims = { sub: 'a', ...nested(path, groups) };
      expect(claimValueOf(claims, name)).toEqual(groups);
      expect(claimValueOf(claims, `${name}.length`)).toBeUndefined();
      expect(claimValueOf({}, name)).toBeUndefined();
    });
    fc.assert(property, seeded());
  });

  it('are found by their name in the settings, where a slash parts no steps', () => {
    const property = fc.property(inSettings, fc.array(secret), ({ path, name }, groups) => {
      const decoy = nested(['x', 'y', ...path.slice(1)], ['decoy']);
      const claims = { sub: 'a', ...decoy, ...nested(path, groups) };
      expect(userFromClaims(claims, {}, { ...USUAL, groups_claim: name }).groups).toEqual(groups);
    });
    fc.assert(property, seeded());
  });

  it('are refused when the provider says that the groups are elsewhere', () => {
    const property = fc.property(inSettings, ({ path: [first], name }) => {
      const claims = { sub: 'a', _claim_names: { [first!]: 'source' } };
      expect(() => userFromClaims(claims, {}, { ...USUAL, groups_claim: name })).toThrow(
        IdentityRejectedError,
      );
    });
    fc.assert(property, seeded(100));
  });

  it('of any form give a user with every group and no unverified address, or are refused', () => {
    const claims = fc.record(
      {
        sub: fc.oneof(secret, anyValue),
        groups: fc.oneof(fc.array(secret), anyValue),
        email: fc.oneof(fc.constantFrom('a@example.com', 'b@example.com'), anyValue),
        email_verified: fc.oneof(fc.constantFrom(true, false, 'true', 'false'), anyValue),
      },
      { requiredKeys: ['sub'] },
    );
    const property = fc.property(claims, claims, (idToken, userInfo) => {
      const person = unless(IdentityRejectedError, () => userFromClaims(idToken, userInfo, USUAL));
      if (person) {
        expect(person.user).toBe(String(idToken.sub));
        expect(person.groups).toEqual(
          [{ ...userInfo, ...idToken }.groups ?? []].flat().map(String),
        );
        const verified = [idToken, userInfo]
          .filter(({ email_verified: said }) => said === true || said === 'true')
          .map(({ email }) => email);
        expect([undefined, ...verified]).toContain(person.email);
      }
    });
    fc.assert(property, seeded());
  });
});

describe("a credential among a server's arguments", () => {
  it('is passed on as it is, and known to the redactor', async () => {
    const form = fc.constantFrom<(value: string) => string[]>(
      (value) => [`--api-key=${value}`],
      (value) => ['--token', value],
      (value) => ['--auth', `Bearer ${value}`],
      (value) => [`postgres://me:${value}@db.example/main`],
    );
    const password = madeOf([...'aZ9+=&%:!é']).map((rest) => `${SECRET}-${SECRET}${rest}`);
    const property = fc.asyncProperty(form, password, async (write, value) => {
      const redactor = new Redactor();
      const expander = new VariableExpander({}, {} as KeychainSecretCache, redactor);
      const words = ['--verbose', ...write(value), 'last'];
      expect(await expander.expandArguments(words)).toEqual(words);
      expect(redactor.mask(`said ${value} last`)).toBe('said [secret] last');
    });
    await fc.assert(property, seeded(100));
  });
});

describe('the encrypted file', () => {
  const name = fc.oneof(fc.constantFrom('a', 'b', '__proto__', '\ud800'), awkwardText);
  const value = fc.oneof(awkwardText, fc.constant('\udc00')).map((rest) => SECRET + rest);
  const entries = fc.array(fc.tuple(name, value), { maxLength: 4 }).map((all) => new Map(all));
  const folder = mkdtempSync(join(tmpdir(), 'mcpfw-'));
  const file = join(folder, 'keychain.enc');
  const keychain = new QueuedKeychain(
    new cipher.FileKeychainStore(file, { MCP_FIREWALL_PASSPHRASE: SECRET }),
  );
  const open = (text: string) =>
    cipher.decryptKeychainFile('file', cipher.parseKeychainFile('file', text), key);
  // Deriving a key is slow by design, so every case has the same one.
  let key: Awaited<ReturnType<typeof cipher.deriveKeychainKey>>;
  beforeAll(async () => {
    key = await cipher.deriveKeychainKey(SECRET);
  });
  afterAll(() => rmSync(folder, { recursive: true }));

  it('opens to what was sealed, and shows none of it', () => {
    const property = fc.property(entries, (all) => {
      const text = cipher.encryptKeychainFile(all, key);
      expect(open(text)).toEqual(all);
      const { data } = cipher.parseKeychainFile('file', text);
      expect(text + data.toString('latin1')).not.toContain(SECRET);
    });
    fc.assert(property, seeded());
  });

  it('is refused with any bit changed, or any field cut short', () => {
    const field = fc.constantFrom('check', 'iv', 'tag', 'data');
    const property = fc.property(entries, field, fc.nat(), fc.nat(8), (all, part, place, bit) => {
      const sealed = JSON.parse(cipher.encryptKeychainFile(all, key));
      const bytes = Buffer.from(sealed[part], 'base64');
      const index = place % bytes.length;
      const changed =
        bit === 8 ? bytes.slice(0, index) : bytes.with(index, bytes[index]! ^ (1 << bit));
      const text = JSON.stringify({ ...sealed, [part]: Buffer.from(changed).toString('base64') });
      expect(unless(KeychainError, () => open(text), SECRET)).toBeUndefined();
    });
    fc.assert(property, seeded());
  });

  it('that is damaged opens to what was sealed, or gives the declared error', () => {
    const all = new Map([['a', SECRET]]);
    const property = fc.property(
      damaged(fc.constant(cipher.encryptKeychainFile(all, key))),
      (text) => {
        expect(unless(KeychainError, () => open(text), SECRET) ?? all).toEqual(all);
      },
    );
    fc.assert(property, seeded(600));
  });

  it('follows any series of writes and deletions as a map does', async () => {
    const changes = fc.array(fc.tuple(name, fc.option(value)), { maxLength: 5 });
    const property = fc.asyncProperty(entries, changes, async (first, later) => {
      const model = new Map(first);
      writeFileSync(file, cipher.encryptKeychainFile(model, key));
      for (const [entry, text] of later) {
        if (text === null) {
          expect(await keychain.delete(entry)).toBe(model.delete(entry));
        } else {
          await keychain.set(entry, text);
          model.set(entry, text);
        }
        expect(await keychain.get(entry)).toBe(model.get(entry));
      }
      expect(open(readFileSync(file, 'utf8'))).toEqual(model);
    });
    await fc.assert(property, seeded(20));
  });

  it('that is cut short is neither taken for empty nor overwritten', async () => {
    const property = fc.asyncProperty(entries, fc.nat(), async (all, place) => {
      const whole = cipher.encryptKeychainFile(all, key).trimEnd();
      const text = whole.slice(0, place % whole.length);
      writeFileSync(file, text);
      await expect(keychain.get('a')).rejects.toThrow(KeychainError);
      await expect(keychain.set('a', SECRET)).rejects.toThrow(KeychainError);
      expect(readFileSync(file, 'utf8')).toBe(text);
    });
    await fc.assert(property, seeded(50));
  });
});
