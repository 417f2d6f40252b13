/** One test for each kind of example in SGNL's snippet reference, in its current and its older dialect. */
import { describe, expect, it } from 'vitest';
import {
  configWith,
  expr,
  field,
  link,
  node,
  of,
  prepare,
  test,
  type Call,
} from '../../../test/support/directory.js';

const [ADMIN, DEV, HELPER] = ['admin@example.com', 'dev@example.com', 'helper@example.com'];

const exports = {
  settings: {
    entities: {
      Person: { file: 'people.json', keys: 'email' },
      Team: 'teams.csv',
      Client: 'clients.csv',
      Ticket: 'tickets.csv',
    },
    relationships: [
      { name: 'In', from: 'Person', to: 'Team', to_key: 'teams' },
      { name: 'In', from: 'Team', to: 'Team', to_key: 'parent' },
      { name: 'LedBy', from: 'Team', to: 'Person', to_key: 'lead' },
      { name: 'WorkedBy', from: 'Ticket', to: 'Person', to_key: 'worker' },
      { name: 'For', from: 'Ticket', to: 'Client', to_key: 'client' },
    ],
  },
  files: {
    'people.json': [
      [ADMIN, 'staff', 'operator', 'Platform', 'NLD', 'permanent', 'E-17'],
      [DEV, 'tools', 'programmer', 'Platform', 'PRT', 'permanent', 'pending'],
      [HELPER, 'tools', 'adviser', 'Care', 'NLD', 'temporary', 'E-40'],
      ['buyer@example.com', 'tools', 'buyer', 'Finance', 'NLD', 'permanent', 'E-41'],
    ].map(([email, team, role, unit, country, contract, badge], id) => {
      return { id, email, teams: [team], contract, badge, profile: { role, unit, country } };
    }),
    'teams.csv': `id,sid,parent,lead\nstaff,S-9-100,,${ADMIN}\ntools,S-9-200,staff,\n`,
    'clients.csv': 'id,kind\nc1,paying\nc2,trial\nc3,paying\n',
    'tickets.csv': `id,worker,client,live,state\nt1,${HELPER},c1,true,new\nt2,${HELPER},c2,false,done\nt3,${DEV},c3,true,new\n`,
  },
};

const person = node('me', 'Person', 'principalId');
const is = (lhs: object, string: string) => test(lhs, 'EqualTo', { string });
const about = (id: string, email?: string): Call => ({ email, arguments: { id } });
const at = (time: string): Call => ({ time: Date.parse(time) });
const inDenver = (part: string) =>
  expr(expr(field('time.now'), 'ToTimezone', 'America/Denver'), 'GetField', part);

/** The older dialect says `attributeName`, names a data source, and has the snippet's own fields. */
function inOlderDialect(document: object): object {
  const text = JSON.stringify(document)
    .replaceAll('"attributeId"', '"attributeName"')
    .replaceAll('"entityId"', '"datasourceId":"hr","entityId"');
  const envelope = { displayName: 'It', scope: 'PRINCIPAL', type: 'STATE_MATCH', tenantId: 't' };
  return { ...JSON.parse(text), ...envelope };
}

const EXAMPLES: [name: string, document: object, matching: Call[], others: Call[]][] = [
  [
    'a direct member of a group',
    {
      nodes: [person, node('team', 'Team')],
      relationships: [link('me', 'In', 'team', { transitive: false })],
      condition: is(of('team', 'sid'), 'S-9-100'),
    },
    [{ email: ADMIN }],
    [{ email: DEV }],
  ],
  [
    'a member through a nested group',
    {
      nodes: [person, node('team', 'Team')],
      relationships: [link('me', 'In', 'team', { transitive: true })],
      condition: {
        and: [is(of('team', 'sid'), 'S-9-100'), is(of('me', 'profile__unit'), 'Platform')],
      },
    },
    [{ email: ADMIN }, { email: DEV }],
    [{ email: HELPER }],
  ],
  [
    'a principal whose id has a prefix, with no nodes',
    { condition: test(field('principalId'), 'StartsWith', { string: 'admin' }) },
    [{ email: ADMIN }],
    [{ email: DEV }],
  ],
  [
    'a department and a country',
    {
      nodes: [person],
      condition: {
        and: [
          is(of('me', 'profile__unit'), 'Platform'),
          test(of('me', 'profile__country'), 'RegexEqualTo', { string: 'NLD' }),
        ],
      },
    },
    [{ email: ADMIN }],
    [{ email: DEV }, { email: HELPER }],
  ],
  [
    'a kind of employee who has a number',
    {
      nodes: [person],
      condition: {
        and: [
          is(of('me', 'contract'), 'permanent'),
          test(of('me', 'badge'), 'RegexEqualTo', { string: 'E-.*' }),
        ],
      },
    },
    [{ email: ADMIN }],
    [{ email: DEV }, { email: HELPER }],
  ],
  [
    'one of two departments',
    {
      nodes: [person],
      condition: { or: ['Platform', 'Care'].map((unit) => is(of('me', 'profile__unit'), unit)) },
    },
    [{ email: DEV }, { email: HELPER }],
    [{ email: 'buyer@example.com' }],
  ],
  [
    'one of two titles',
    {
      nodes: [person],
      condition: {
        or: ['operator', 'programmer'].map((role) => is(of('me', 'profile__role'), role)),
      },
    },
    [{ email: ADMIN }, { email: DEV }],
    [{ email: HELPER }],
  ],
  [
    'an issue that is not resolved',
    {
      asset: 'id',
      nodes: [node('ticket', 'Ticket', 'assetId')],
      condition: { not: is(of('ticket', 'state'), 'done') },
    },
    [about('t1')],
    [about('t2')],
  ],
  [
    "an account that is a customer's",
    {
      asset: 'id',
      nodes: [node('client', 'Client', 'assetId')],
      condition: is(of('client', 'kind'), 'paying'),
    },
    [about('c1')],
    [about('c2')],
  ],
  [
    'an asset that follows a naming convention',
    { asset: 'id', condition: test(field('assetId'), 'StartsWith', { string: 'live-db-' }) },
    [about('live-db-7')],
    [about('test-db-7')],
  ],
  [
    'the assignee of an active case for the customer',
    {
      asset: 'id',
      nodes: [person, node('ticket', 'Ticket'), node('client', 'Client', 'assetId')],
      relationships: [link('ticket', 'WorkedBy', 'me'), link('ticket', 'For', 'client')],
      condition: test(of('ticket', 'live'), 'EqualTo', { boolean: true }),
    },
    [about('c1', HELPER), about('c3', DEV)],
    [about('c2', HELPER), about('c3', HELPER), about('c1', ADMIN)],
  ],
  [
    'the manager of a group, with no condition',
    { nodes: [person, node('team', 'Team')], relationships: [link('team', 'LedBy', 'me')] },
    [{ email: ADMIN }],
    [{ email: DEV }],
  ],
  [
    'business hours on a weekday in a time zone',
    {
      condition: {
        and: [
          test(inDenver('Hour'), 'GreaterThanOrEqualTo', { integer: 8 }),
          test(inDenver('Hour'), 'LessThanOrEqualTo', { integer: 16 }),
          test(inDenver('DayOfWeek'), 'LessThanOrEqualTo', { integer: 5 }),
        ],
      },
    },
    // Monday in winter, the end of Friday, and Monday in summer.
    ['2026-03-02T15:00:00Z', '2026-03-06T23:59:59Z', '2026-03-09T14:00:00Z'].map(at),
    // Too early, too late, Saturday and Sunday.
    [
      '2026-03-02T14:59:59Z',
      '2026-03-07T00:00:00Z',
      '2026-03-07T18:00:00Z',
      '2026-03-08T18:00:00Z',
    ].map(at),
  ],
  ...['sign_in', 'fetch'].map((tool): (typeof EXAMPLES)[number] => [
    `the action ${tool}`,
    { condition: is(field('action'), tool) },
    [{ tool }],
    [{ tool: 'erase' }],
  ]),
];

describe.each([
  ['current', (document: object) => document],
  ['older', inOlderDialect],
])('in the %s dialect', (_, write) => {
  it.each(EXAMPLES)('%s', async (description, document, matching, others) => {
    const whole = write({ ...document, description, snippetId: 'a-uuid', version: 1 });
    const { evaluate } = await prepare(whole, exports);
    expect(matching.map(evaluate)).toEqual(matching.map(() => true));
    expect(others.map(evaluate)).toEqual(others.map(() => false));
  });
});

// Behind NAT or a VPN, a laptop sees neither its public address nor a database of places.
it("refuses the example on the caller's country, and says why", () => {
  const condition = is(field('principal.ipAddress.location.country'), 'NL');
  expect(() => configWith({ snippets: { here: { condition } } })).toThrow(
    "The firewall does not know this machine's public address or location.",
  );
});
