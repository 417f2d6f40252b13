import { expect, it } from 'vitest';
import { link, node, of, prepare, test } from '../../../test/support/directory.js';
import { explainIndeterminateRules } from '../../policy/decide.js';

const DOUBT = 'directory-fact-missing';
const about = (id: string) => ({ arguments: { id } });

const me = node('me', 'User', 'principalId');

const embargoed = {
  asset: 'id',
  nodes: [node('customer', 'Customer', 'assetId'), node('region', 'Region')],
  relationships: [link('customer', 'In', 'region')],
  condition: test(of('region', 'embargo'), 'EqualTo', { boolean: true }),
};

function customers(file: string, content: string | object, more: object = {}) {
  return {
    settings: {
      entities: { Customer: file, Region: 'regions.csv' },
      relationships: [{ name: 'In', from: 'Customer', to: 'Region', to_key: 'region', ...more }],
    },
    files: { [file]: content, 'regions.csv': 'id,embargo\nnorth,true\nsouth,false\n' },
  };
}

it.each(['', 'NULL', '" "'])('is in doubt about a relationship whose cell is %j', async (cell) => {
  const exports = customers('c.csv', `id,region\na,north\nb,south\nc,${cell}\n`);
  const { evaluate, denying, factsOf } = await prepare(embargoed, exports);
  expect(['a', 'b', 'c'].map((id) => evaluate(about(id)))).toEqual([true, false, DOUBT]);
  expect(explainIndeterminateRules(denying, factsOf(about('c')))).toEqual([
    expect.stringMatching(/relationship In .*empty key/),
  ]);
});

it.each([
  [undefined, DOUBT],
  [null, DOUBT],
  ['', DOUBT],
  [' ', DOUBT],
  [['south', ''], DOUBT],
  [[], false],
])('reads the JSON key %j as %s', async (region, expected) => {
  const records = [
    { id: 'a', region: 'north' },
    { id: 'c', region },
  ];
  const { evaluate } = await prepare(embargoed, customers('c.json', records));
  expect(evaluate(about('c'))).toBe(expected);
});

it('is in doubt from whichever end the search starts', async () => {
  const document = {
    asset: 'id',
    nodes: [node('region', 'Region', 'assetId'), node('customer', 'Customer')],
    relationships: [link('customer', 'In', 'region')],
    condition: test(of('customer', 'vip'), 'EqualTo', { boolean: true }),
  };
  const evaluateWith = async (vip: string) => {
    const exports = customers('c.csv', `id,region,vip\na,north,no\nc,,${vip}\n`);
    return (await prepare(document, exports)).evaluate(about('south'));
  };
  expect([await evaluateWith('yes'), await evaluateWith('no')]).toEqual([DOUBT, false]);
});

it.each([
  ['c,', ['b', false], ['c', DOUBT]],
  [',north', ['b', DOUBT], ['c', DOUBT]],
  [',south', ['b', false], ['c', false]],
] as const)('reads the row %j in a file of pairs', async (row, ...expected) => {
  const exports = customers('c.csv', 'id\na\nb\nc\n', { file: 'in.csv', from_key: 'customer' });
  exports.files['in.csv'] = `customer,region\na,north\nb,south\n${row}\n`;
  const { evaluate } = await prepare(embargoed, exports);
  expect(expected.map(([id]) => [id, evaluate(about(id))])).toEqual(expected);
});

it('reads an empty key as no relationship where the config says so', async () => {
  const exports = customers('c.csv', 'id,region\na,north\nc,\n', { key_may_be_empty: true });
  expect((await prepare(embargoed, exports)).evaluate(about('c'))).toBe(false);
});

it('takes the top of a hierarchy to have nobody above it', async () => {
  const document = {
    asset: 'id',
    nodes: [me, node('them', 'User', 'assetId')],
    relationships: [link('them', 'Boss', 'me', { transitive: true })],
  };
  const settings = {
    entities: { User: 'u.csv' },
    relationships: [{ name: 'Boss', from: 'User', to: 'User', to_key: 'boss' }],
  };
  const files = { 'u.csv': 'id,boss\ntop,\na,top\nb,top\nc,a\nnew,\n' };
  const { evaluate } = await prepare(document, { settings, files });
  const results = ['c', 'b', 'top', 'new'].map((id) => evaluate({ email: 'a', ...about(id) }));
  expect(results).toEqual([true, false, false, DOUBT]);
});

it('takes a group with no parent to be in no other group', async () => {
  const document = {
    nodes: [me, node('own', 'Group'), node('above', 'Group')],
    relationships: [link('me', 'In', 'own'), link('own', 'Under', 'above', { transitive: true })],
    condition: test(of('above', 'id'), 'EqualTo', { string: 'outside' }),
  };
  const settings = {
    entities: { User: 'u.csv', Group: 'g.csv' },
    relationships: [
      { name: 'In', from: 'User', to: 'Group', to_key: 'group' },
      { name: 'Under', from: 'Group', to: 'Group', to_key: 'parent' },
    ],
  };
  const files = {
    'u.csv': 'id,group\na,agency\nb,sales\nc,\n',
    'g.csv': 'id,parent\noutside,\nagency,outside\nsales,\n',
  };
  const { evaluate } = await prepare(document, { settings, files });
  expect(['a', 'b', 'c'].map((email) => evaluate({ email }))).toEqual([true, false, DOUBT]);
});

it('starts from the end with fewer empty keys, so that many of them do not exhaust the search', async () => {
  const unassigned = Array.from({ length: 3000 }, (_, index) => `u${index},,busy`).join('\n');
  const document = {
    asset: 'id',
    nodes: [me, node('case', 'Case'), node('customer', 'Customer', 'assetId')],
    relationships: [link('case', 'For', 'me'), link('case', 'About', 'customer')],
  };
  const settings = {
    entities: { User: 'u.csv', Case: 'cases.csv', Customer: 'c.csv' },
    relationships: [
      { name: 'For', from: 'Case', to: 'User', to_key: 'user' },
      { name: 'About', from: 'Case', to: 'Customer', to_key: 'customer' },
    ],
  };
  const files = {
    'u.csv': 'id\na\nb\n',
    'c.csv': 'id\nbusy\nquiet\n',
    'cases.csv': `id,user,customer\n1,b,quiet\n${unassigned}\n`,
  };
  const { evaluate } = await prepare(document, { settings, files });
  expect(evaluate({ email: 'a', arguments: { id: Array(100).fill('quiet') } })).toBe(false);
  expect(evaluate({ email: 'a', ...about('busy') })).toBe(DOUBT);
});
