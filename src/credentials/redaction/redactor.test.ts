import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { Redactor } from './redactor.js';

const TOKEN = "1//0aBcD+eFgH~iJkL'mN&oP==";

function holding(secret: string): Redactor {
  const redactor = new Redactor();
  redactor.addCredential(secret);
  return redactor;
}

function symbolsAs(spell: (code: number) => string): string {
  return TOKEN.replace(/\W/g, (symbol) => spell(symbol.charCodeAt(0)));
}

describe('the redactor', () => {
  it.each([
    ['a URL', encodeURIComponent(TOKEN)],
    ['a URL in a URL', encodeURIComponent(encodeURIComponent(TOKEN))],
    ['a URL in lower case', symbolsAs((code) => `%${code.toString(16)}`)],
    ['JSON', symbolsAs((code) => `\\u00${code.toString(16).toUpperCase()}`)],
    ['JSON in JSON', TOKEN.replaceAll('/', '\\\\\\/')],
    ['HTML', symbolsAs((code) => `&#${code};`)],
    ['HTML with names', TOKEN.replace('&', '&amp;').replace("'", '&#x27;')],
  ])('finds a credential as it is spelt in %s', (_, spelling) => {
    const redactor = holding(TOKEN);

    expect(redactor.mayHoldCredential(JSON.stringify(spelling))).toBe(true);
    expect(redactor.maskCredentials(`<${spelling}>`)).toBe('<[secret]>');
  });

  it.each(['', 'x', 'xy'])('finds one in base64, after %j', (before) => {
    const blob = Buffer.from(`${before}${TOKEN}\n`).toString('base64');

    expect(holding(TOKEN).maskCredentials(blob)).toMatch(/^.{0,4}\[secret\].{0,4}$/);
  });

  it('finds any secret, as it is, in JSON and in a form', () => {
    fc.assert(
      fc.property(fc.string({ minLength: 6, unit: 'grapheme' }), (secret) => {
        const inForm = new URLSearchParams({ '': secret }).toString().slice(1);
        for (const spelling of [secret, JSON.stringify(secret).slice(1, -1), inForm]) {
          expect(holding(secret).maskCredentials(spelling)).toBe('[secret]');
        }
      }),
    );
  });

  it('finds a very long one, and a line of a key in a log', () => {
    const lines = Array.from({ length: 200 }, (_, index) => `${'aB3/+'.repeat(12)}${index}end`);
    const redactor = holding(lines.join('\n'));

    expect(redactor.maskCredentials(lines.join('\n'))).toMatch(/^(\[secret\])+$/);
    expect(redactor.mask(`read ${lines[7]}`)).toBe('read [secret]');
  });

  it("forgets a server's old tokens, and because of them nothing else", () => {
    const redactor = holding('configured-key');
    redactor.addToken('quiet', 'long-lived-token');

    for (let hour = 0; hour < 100; hour += 1) {
      redactor.addToken('busy', `token-${hour}-end`);
    }

    const text = 'configured-key long-lived-token token-98-end token-0-end';
    expect(redactor.maskCredentials(text)).toBe('[secret] [secret] [secret] token-0-end');
  });
});

describe('a secret among terminal codes and escapes', () => {
  const token = `ghp_${'q7Zr'.repeat(9)}`;
  const codes = ['\x1b[31m', '\x1b[01;31m\x1b[K', '\x1b[38:5:9m', '\x1b(B\x1b[m', '\x9b1m'];
  const escaped = ['\\u001b[1m', '\\\\u001B[1m', '\\x1b[0m', '\\033[0m', '\\e[0m', '^[[0m'];

  it.each([...codes, ...escaped, '%1B%5B0m'])('is found after and across %j', (code) => {
    for (const [secret, kind] of [
      [token, 'a GitHub token'],
      [TOKEN, 'a credential of a server'],
    ] as const) {
      const redactor = holding(TOKEN);
      const after = `wörd→${code}${secret}${code} end`;
      const across = `is ${code}${secret.slice(0, 4)}${code}${secret.slice(4)}${code} end`;

      expect(redactor.findSecretKinds([after])).toEqual([kind]);
      expect(redactor.findSecretKinds([across])).toEqual([kind]);
      expect(redactor.mask(after)).toBe(`wörd→${code}[secret]${code} end`);
      expect(redactor.mask(`word${code}${secret}`)).toBe(`word${code}[secret]`);
      expect(redactor.maskNarrowly(across)).toBe(`is ${code}[secret]${code} end`);
    }
  });

  const separators = ['\\n', '\\f', '\\x20', '\\u0020', '\\040', '%20', '%3d', '%2520'];

  it.each(separators)('is found after %j', (escape) => {
    expect(new Redactor().mask(`word${escape}${token}`)).toBe(`word${escape}[secret]`);
  });

  it('is kept from an agent though a code interrupts its longest word', () => {
    const redactor = holding('abcdef123456');

    expect(redactor.mayHoldCredential(JSON.stringify('abc\\e[1mdef123456'))).toBe(true);
    expect(redactor.maskCredentials('abc\\e[1mdef123456')).toBe('[secret]');
  });
});
