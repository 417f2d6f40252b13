import { expect, it } from 'vitest';
import { expandVariables, findServerUrlProblem, parseServerUrl } from './variables.js';

const ENVIRONMENT = { A: 'one', EMPTY: '', TRICKY: '${A} $&' };
const SECRETS = new Map([['key', '${A}']]);

it.each([
  ['${A}/${A}', 'one/one'],
  ['${A:-x} ${B:-x y} ${EMPTY:-z} ${B:-}', 'one x y z '],
  ['[${EMPTY}]', '[]'],
  ['$${A} $A $$ {A}', '${A} $A $$ {A}'],
  ['${secret:key} $${secret:key}', '${A} ${secret:key}'],
  ['${TRICKY}', '${A} $&'],
])('expands %s', (text, expected) => {
  expect(expandVariables(text, ENVIRONMENT, SECRETS)).toBe(expected);
});

it.each([
  ['${B}', 'variable B is not set'],
  ['${constructor}', 'variable constructor is not set'],
  ['${A', 'For a literal'],
  ['${env:A}', 'For a literal'],
  ['${B:-${A}}', 'For a literal'],
])('refuses %s', (text, message) => {
  expect(() => expandVariables(text, ENVIRONMENT, SECRETS)).toThrow(message);
});

it('takes only http and https URLs with no password', () => {
  expect(parseServerUrl('https://example.com/mcp?a=b').search).toBe('?a=b');
  expect(() => parseServerUrl('localhost:3000')).toThrow('must start with http://');
  expect(() => parseServerUrl('http://a:99999')).toThrow('not valid');
  expect(() => parseServerUrl('https://me:pw@example.com')).toThrow('user name or password');
});

it('accepts a host with an accent, however often it is asked', () => {
  const url = 'https://bücher.example/';
  const problems = Array.from({ length: 100_000 }, () => findServerUrlProblem(url));
  expect(problems.find(Boolean)).toBeUndefined();
});
