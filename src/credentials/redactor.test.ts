import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { Redactor } from './redactor.js';

const TOKEN = "1//0aBcD+eFgH~iJkL'mN&oP==";

function holding(secret: string): Redactor {
  const redactor = new Redactor();
  redactor.hold(secret);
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
    redactor.holdToken('quiet', 'long-lived-token');

    for (let hour = 0; hour < 100; hour += 1) {
      redactor.holdToken('busy', `token-${hour}-end`);
    }

    expect(
      redactor.maskCredentials('configured-key long-lived-token token-98-end token-0-end'),
    ).toBe('[secret] [secret] [secret] token-0-end');
  });
});
