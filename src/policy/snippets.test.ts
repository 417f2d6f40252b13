import { expect, it } from 'vitest';
import { parse } from 'yaml';
import { describeRule } from './describe.js';
import { policySchema, toUncompiledPolicy } from './schema.js';
import { SnippetResolver, snippetsSchema } from './snippets.js';

const ANY = '{ and: [accept: true] }';

function link(snippets: string, reference: string) {
  const linker = new SnippetResolver(snippetsSchema.parse(parse(snippets)));
  const written = policySchema.parse({ deny: { and: [{ snippet: reference }] } });
  const { rules } = linker.link(toUncompiledPolicy(written, ['policy']));
  const errors = linker.errors.map(({ message }) => message);
  return { sentences: rules.map(describeRule), errors };
}

it.each([
  [`a: ${ANY}`, 'a', 'a@1'],
  [`a: { versions: { 10: ${ANY}, 9: ${ANY} } }`, 'a', 'a@10'],
  [`a: { versions: { 1: ${ANY}, 2: { and: [snippet: a@1] } } }`, 'a@2', 'a@2'],
])('given %s, reads %s as %s', (snippets, reference, version) => {
  const sentences = [`Deny when the snippet ${version} holds.`];
  expect(link(snippets, reference)).toEqual({ sentences, errors: [] });
});

it.each([
  [`hours: ${ANY}`, 'huors', 'Did you mean "hours"?'],
  [`a: ${ANY}`, 'a@2', 'It has: 1.'],
  [`a: ${ANY}`, 'constructor', 'no such snippet'],
  ['{ a: { and: [snippet: b] }, b: { not: [snippet: a] } }', 'a', 'contains itself'],
  [`{ a: ${ANY}, unused: { and: [snippet: c] } }`, 'a', 'no such snippet'],
])('given %s and a rule on %s, reports: %s', (snippets, reference, message) => {
  expect(link(snippets, reference).errors).toEqual([expect.stringContaining(message)]);
});
