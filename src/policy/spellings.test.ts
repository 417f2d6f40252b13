import { describe, expect, it } from 'vitest';
import { WorkBudget } from './budget.js';
import { compileCondition, compilePolicy } from './compile.js';
import { conditionBlockSchema, conditionLeaves } from './condition.js';
import { evaluatePolicy, explainIndeterminateRules } from './decide.js';
import type { PolicyFacts } from './facts.js';
import { policySchema, toUncompiledPolicy } from './schema.js';

const NFD = 'cafe\u0301';
const NFC = 'caf\u00e9';
const CALL: PolicyFacts = {
  server: 'web',
  method: 'tools/call',
  tool: 'fetch',
  agent: 'helper',
  identity: { groups: [], claims: {} },
  // The home folder is reached through a link.
  locate: (path) => (/^[/~]/.test(path) ? [path.replace(/^~|^\/home\/me/, '/disk/me')] : undefined),
};

/** `doubt` matches under a rule that refuses, and not under one that allows. */
type Outcomes = Partial<Record<'yes' | 'no' | 'doubt' | 'unsound', string[]>>;

function outcomeOf(term: object, facts: Partial<PolicyFacts>): keyof Outcomes {
  const { matches } = compileCondition(conditionBlockSchema.parse({ and: [term] }));
  const [underAllow, underDeny] = [false, true].map((it) => matches({ ...CALL, ...facts }, it));
  if (underAllow === underDeny) {
    return underAllow ? 'yes' : 'no';
  }
  return underDeny ? 'doubt' : 'unsound';
}

function expectOutcomes(matcher: object, expected: Outcomes): void {
  const [ofArgument, ofResource]: [Outcomes, Outcomes] = [{}, {}];
  for (const value of Object.values(expected).flat()) {
    const inList = { arguments: { a: [{ b: value }] } };
    const read = { method: 'resources/read', resource: value };
    (ofArgument[outcomeOf({ 'mcp_argument/a.*.b': matcher }, inList)] ??= []).push(value);
    (ofResource[outcomeOf({ mcp_resource: matcher }, read)] ??= []).push(value);
  }
  expect(ofArgument).toEqual(expected);
  expect(ofResource).toEqual(expected);
}

describe('a URL', () => {
  const D = 'https://docs.example';
  it.each([
    { glob: `${D}/public/**` },
    { starts_with: `${D}/public/` },
    { matches: '^https://docs\\.example/public/' },
    { glob: 'HTTPS://Docs.Example.:443/%70ublic/**' },
    { starts_with: 'HTTPS://Docs.Example.:443/x/../%70ublic/' },
  ])('is tested against every target that it may refer to, under %j', (matcher) => {
    expectOutcomes(matcher, {
      yes: ['', 'a', 'a/', 'a%20b', 'é', 'a?b=c/d#e', 'a/../b', 'a%2Fb', '100%', 'a//b'].map(
        (rest) => `${D}/public/${rest}`,
      ),
      no: [`${D}/admin`, `${D}/Public/a`, `${D}:8443/public/a`, `${D}/a?b=/public/`, 'public/a'],
      doubt: [
        ...[
          '../admin?/../public/a',
          '../admin#/../public/a',
          '.\t./admin',
          '.\r\n./admin',
          '..\\admin',
          '%2e%2E/admin',
          '..%2fadmin',
          '..%5Cadmin',
          '/../admin',
          '..;/admin',
          'a%2fb/../..%2fadmin',
          '.. ',
        ].map((rest) => `${D}/public/${rest}`),
        ...['/x/../public/a', '/%70ublic/a', '//public/a', '/public%2fa', '\\public\\a'].map(
          (path) => D + path,
        ),
        ...[
          'HTTPS://DOCS.example',
          `${D}:443`,
          `${D}:0443`,
          `${D}.`,
          ` \u0001${D}`,
          'ht\ntps://docs.example',
          'https:docs.example',
          'https:\\\\docs.example',
          'https://me:pw@docs.example',
          'https://%64ocs.example',
          'https://ｄocs。example',
          'https://other.example\\@docs.example',
        ].map((origin) => `${origin}/public/a`),
      ],
    });
  });

  it.each<[object, Outcomes]>([
    [
      { glob: 'https://*.wiki.example/**' },
      {
        yes: ['https://a.wiki.example/x', 'https://a.wiki.example'],
        doubt: [...'?#\\ '].map((end) => `https://other.example${end}.wiki.example/x`),
      },
    ],
    [
      { glob: 'db://Users/*' },
      { yes: ['db://Users/1', 'db://Users/a b'], doubt: ['db://users/1'] },
    ],
    [{ starts_with: 's3://Bucket/' }, { yes: ['s3://Bucket/a'], doubt: ['s3://bucket/a'] }],
    [
      { glob: 'file://C:/work/**' },
      { yes: ['file://C:/work/a', 'file:///C:/work/a'], doubt: ['file://C:/work/../a'] },
    ],
    [{ glob: 'file:///etc/**' }, { no: ['file://other/a'], doubt: ['file://other/etc/passwd'] }],
    [
      { glob: 'https://**.wiki.example/**' },
      { yes: ['https://a.b.wiki.example/x'], doubt: ['https://other.example/.wiki.example/x'] },
    ],
    [
      { glob: `${D}/*/public/**` },
      { yes: [`${D}/a/public/b?c`], doubt: [`${D}/admin?/public/b`, `${D}/admin#/public/b`] },
    ],
    [{ glob: `${D}/*/find?q=*` }, { yes: [`${D}/a/find?q=b`], doubt: [`${D}/admin?/find?q=b`] }],
    [{ starts_with: D }, { yes: [D, `${D}?a`], doubt: [`${D}@other.example/`] }],
    [{ starts_with: `${D}/#/a` }, { yes: [`${D}/#/a/b`], no: [`${D}/`] }],
    [{ starts_with: 'db://admin@a/' }, { yes: ['db://admin@a/b'], no: ['db://reader@a/b'] }],
    [
      { starts_with: 'http://192.168' },
      { yes: ['http://192.168.0.1'], no: ['http://192.0.0.168'] },
    ],
    [
      { starts_with: 'http://127.0.0.1/' },
      { doubt: ['http://2130706433', 'http://0x7f.1/a', 'http://[::ffff:127.0.0.1]/'] },
    ],
    [{ glob: 'http://[::1]/**' }, { yes: ['http://[::1]/a'], doubt: ['http://[0::1]/a'] }],
    [
      { glob: 'https://*.bücher.example/**' },
      { yes: ['https://a.bücher.example/', 'https://a.xn--bcher-kva.example/'] },
    ],
    [
      { is: 'demo://docs/secret' },
      {
        yes: ['demo://docs/secret'],
        no: ['demo://docs/Secret', 'demo://docs/secret?page=2'],
        doubt: [
          'DEMO://docs/secret',
          ' demo://DOCS/secret',
          'demo://docs/x/../secret',
          'demo://x/../docs/secret',
          'demo://docs/%73ecret#a',
        ],
      },
    ],
    [{ in: ['https://A.example:443'] }, { doubt: ['https://a.example/', 'https://a.example?'] }],
    [{ not_in: [`${D}/a`] }, { yes: [`${D}/b`], no: [`${D}/a`], doubt: [`${D}/b/../a`] }],
    [
      { glob: 'file:///home/me/My Docs/**' },
      {
        yes: ['file:///home/me/My Docs/a'],
        no: ['file:///home/me/My%2520Docs/a'],
        doubt: ['file:///home/me/My%20Docs/a', 'file://localhost/home/me/My Docs/a'],
      },
    ],
    [
      { glob: 'file://localhost/C:/a%2A/**' },
      { doubt: ['file:///c%3A/a*/b'], no: ['file:///c:/ab'] },
    ],
    [
      { is: 'file:///etc/passwd' },
      { doubt: ['file:/etc/passwd?a', 'file://127.0.0.1/etc/passwd'] },
    ],
    [{ glob: '/etc/**' }, { doubt: ['file:///etc/passwd'], no: [`${D}/etc/passwd`] }],
    [
      { ends_with: '.pdf' },
      { yes: [`${D}/a.pdf`], doubt: [`${D}/admin#.pdf`, `${D}/a.pdf?b`, `${D}/a.%70df`] },
    ],
    [{ glob: `${D}/**/../**` }, { no: [`${D}/a`] }],
    [{ starts_with: `${D}/.` }, { yes: [`${D}/.git`], no: [`${D}/a`] }],
    [{ glob: 'https://a\\.example/**' }, { yes: ['https://a.example/b'], no: ['https://a/b'] }],
    [{ contains: '..' }, { doubt: [`${D}/a/%2e%2e/b`], no: ['%2e%2e'] }],
    [{ matches: '\\.\\.' }, { doubt: [`${D}/a/%2e%2e/b`] }],
    [{ matches: '^file:/srv/' }, { yes: ['file:/srv/a'], doubt: ['file:/srv/../a'] }],
    [{ starts_with: 'file:///c:\\a\\' }, { yes: ['file:///c:\\a\\b', 'file:///C:/a/b'] }],
    [{ glob: 'file:///c:\\a\\**' }, { doubt: ['file:///C:/a/b'] }],
    [{ contains: '%2e' }, { no: [`${D}/a.b`] }],
    [{ contains: 'q=cats' }, { yes: [`${D}/?q=cats`], doubt: [`${D}/?q=%63ats`] }],
    [{ contains: 'caf%c3%a9' }, { doubt: [`${D}/caf%C3%A9`, `${D}/${NFD}`] }],
    [{ matches: '^https://A\\.example$' }, { yes: ['https://A.example', 'https://a.example'] }],
    [{ matches: '^https://a\\.example/(b%2Fc|d%20e)$' }, { yes: ['https://a.example/b%2Fc'] }],
    [{ matches: '^https://a\\.example/.+$' }, { yes: ['https://a.example/?b'] }],
    [{ starts_with: 'javascript:' }, { doubt: [' Java\tScript: a()'] }],
  ])('under %j', expectOutcomes);

  it.each<[object, string, string]>([
    [{ starts_with: 'Note: ' }, 'Note: see a/../b', 'yes'],
    [{ starts_with: 'error:' }, 'Error: none', 'no'],
    [{ matches: '^HEAD:src/' }, 'HEAD:src/a', 'yes'],
    [{ matches: '^File: a\\.' }, 'File: a.txt', 'yes'],
    [{ contains: 'is down' }, 'https://a.example is down', 'yes'],
    [{ contains: 'v1.2' }, 'https://a.example/b is down, see #3 and v1.2', 'yes'],
    [{ matches: '(?m)^Signed' }, 'https://a.example/b\nSigned', 'yes'],
    [{ matches: '[\\s;|]' }, 'https://a.example/b%20c', 'no'],
    [{ matches: '[^\\x00-\\x7f]' }, 'https://a.example/caf%C3%A9', 'no'],
    [{ contains: '%' }, 'https://a.example/é', 'no'],
    [{ glob: '*' }, '/a/b', 'no'],
    [{ is: 'a b' }, 'a%20b', 'no'],
    [{ starts_with: 'C:\\a' }, 'C:\\a\\b', 'yes'],
  ])('raises no false alarm: %j on %j', (matcher, a, outcome) => {
    expect(outcomeOf({ 'mcp_argument/a': matcher }, { arguments: { a } })).toBe(outcome);
  });

  it('of a resource needs no slashes', () => {
    expect(outcomeOf({ mcp_resource: 'memo:a' }, { resource: 'MEMO:x/../a' })).toBe('doubt');
  });
});

describe('a pattern', () => {
  it.each<[object, Outcomes]>([
    [
      { glob: '~/.ssh/**' },
      {
        yes: ['~/.ssh/id', '/home/me/.ssh/id', '/disk/me/.ssh'],
        no: ['/home/you/.ssh/id', '/home/me/a/.ssh/id', '/home/me/a'],
        doubt: ['/home/me/a/../.ssh/id', '/home/me/.ssh/../a', 'file:///home/me/.ssh/id'],
      },
    ],
    [{ glob: '/disk/me/.ssh/**' }, { doubt: ['~/.ssh/id'], no: ['~/a'] }],
    [{ starts_with: '~/.ssh/' }, { yes: ['~/.ssh/id'], doubt: ['/home/me/.ssh/id'] }],
    [{ is: '~/.netrc' }, { doubt: ['/home/me/.netrc'], no: ['/.netrc'] }],
    [
      { glob: 'C:\\Users\\me\\.ssh\\**' },
      {
        yes: ['C:\\Users\\me\\.ssh\\id', 'C:/Users/me/.ssh/id'],
        no: ['C:\\Users\\me\\a'],
        doubt: [
          'c:\\users\\ME\\.ssh\\id',
          'C:\\Users\\me\\.ssh\\..\\a',
          'file:///C:/Users/me/.ssh/a',
        ],
      },
    ],
    [{ glob: '**\\.ssh\\**' }, { doubt: ['C:\\a\\.ssh\\id'] }],
    [
      { glob: '*.env' },
      { yes: ['a.env'], no: ['/a.env/b'], doubt: ['/a/.env', 'a/b.env', 'file:///a/.%65nv?b'] },
    ],
    [{ glob: 'admin*' }, { no: ['feature/admin'], doubt: ['/etc/admin'] }],
    [{ glob: `/${NFC}/**` }, { yes: [`/${NFC}/a`], doubt: [`/${NFD}/a`], no: ['/cafe/a'] }],
    [{ glob: `/${NFD}/**` }, { yes: [`/${NFD}/a`], doubt: [`/${NFC}/a`] }],
    ...['is', 'contains', 'starts_with', 'ends_with', 'matches', 'within'].map(
      (operator): [object, Outcomes] => [
        { [operator]: `/${NFC}` },
        { yes: [`/${NFC}`], doubt: [`/${NFD}`] },
      ],
    ),
    [{ within: '~/.ssh/**' }, { yes: ['/home/me/.ssh/a/b'], no: ['/home/me/a'] }],
    [{ within: '~/.ssh/*' }, { doubt: ['/home/me/.ssh/a/b'], no: ['/home/me/a'] }],
    [{ host: 'A.Example.' }, { yes: ['https://a.example'], no: ['https://b.example'] }],
    [{ host: '*.a.example' }, { yes: ['https://b.c.a.example'], no: ['https://ba.example'] }],
    [{ host: 'a.example:443' }, { yes: ['https://a.example'], no: ['https://a.example:8443'] }],
    [{ host: 'https://a.example/' }, { yes: ['https://a.example/b'], doubt: ['http://a.example'] }],
    [{ host: 'Bücher.example' }, { yes: ['https://xn--bcher-kva.example', 'x://bücher.example'] }],
    [{ host: { ends_with: '.Bücher.example' } }, { yes: ['https://a.xn--bcher-kva.example'] }],
    [
      { host: { glob: '*.A.example:80' } },
      { yes: ['http://b.a.example'], no: ['ftp://b.a.example'] },
    ],
    [{ host: { matches: '^A\\.example$' } }, { yes: ['https://a.example'] }],
    [
      { host: { not_in: ['A.example'] } },
      { no: ['https://a.example'], yes: ['https://b.example'] },
    ],
    [{ host: '127.0.0.1' }, { yes: ['redis://0x7f.1', 'http://[::ffff:7f00:1]'] }],
    [{ host: '::1' }, { yes: ['http://[0::1]:80'] }],
  ])('matches as its author meant: %j', (matcher, expected) => {
    expectOutcomes(matcher, expected);
  });

  it("on a tool's name is in doubt about another Unicode form", () => {
    expect(outcomeOf({ mcp_tool: { glob: `${NFC}*` } }, { tool: NFD })).toBe('doubt');
    expect(outcomeOf({ mcp_tool: { not: NFD } }, { tool: NFC })).toBe('doubt');
  });

  const warningsOf = (matcher: object): string[] =>
    conditionLeaves(
      conditionBlockSchema.parse({
        or: [{ mcp_resource: matcher }, { 'mcp_argument/a': matcher }],
      }),
    ).flatMap(({ check }) => check.warnings?.({ servers: [], identity: CALL.identity }) ?? []);

  it.each<[object, string]>([
    [{ within: '/home/*/.ssh' }, 'no wildcards'],
    [{ within: '~/.ssh/*' }, 'no wildcards'],
    [{ glob: '$project/.env' }, 'is not expanded'],
    [{ glob: '%USERPROFILE%\\.ssh\\**' }, 'is not expanded'],
    [{ starts_with: 'https://a.example/*' }, 'not a wildcard'],
    [{ in: ['*.env'] }, 'not a wildcard'],
    [{ host: 'a.example/admin' }, 'No host'],
    [{ host: '10.0.0.0/8' }, 'No host'],
    [{ host: '.a.example' }, 'No host'],
    [{ host: { ends_with: '*.a.example' } }, 'No host'],
    [{ host: { ends_with: 'a.example:80' } }, 'No host'],
    [{ host: { matches: '^https://a' } }, 'No host'],
  ])('that cannot match is reported: %j', (matcher, words) => {
    expect(warningsOf(matcher)).toEqual(Array(2).fill(expect.stringContaining(words)));
  });

  it.each([
    { within: ['~/.ssh/**', '/app/[id]'] },
    { glob: ['*.env', '~/.ssh/**'] },
    { in: ['*', '*/*', 'SELECT * FROM a'], contains: '/*' },
    { host: { in: ['*.A.example', 'https://a.example:1/', '[::1]'], matches: '^(?:[^/]+)$' } },
  ])('that can match is not: %j', (matcher) => expect(warningsOf(matcher)).toEqual([]));
});

describe('the work for one message', () => {
  const evaluate = (decision: string, matcher: object, a: string[]) => {
    const written = {
      default: decision === 'deny' ? 'allow' : 'deny',
      [decision]: { and: [{ mcp_tool: 'fetch' }, { 'mcp_argument/a.*': matcher }] },
    };
    const policy = compilePolicy(toUncompiledPolicy(policySchema.parse(written), ['policy']));
    const facts = { ...CALL, arguments: { a }, budget: new WorkBudget() };
    return { ...evaluatePolicy(policy, facts), doubts: explainIndeterminateRules(policy, facts) };
  };
  const urls = (count: number) => Array.from({ length: count }, (_, n) => `https://a.example/${n}`);

  it.each<[string, object, string[]]>([
    ['long text', { matches: 'b$' }, ['a'.repeat(9_000_000)]],
    ['many URLs', { glob: 'https://b.example/**' }, urls(50_000)],
    ['a long host', { is: 'https://b.example' }, [`https://${'é'.repeat(50_000)}`]],
    ['a long run of accents', { contains: NFC }, [`a${'\u0301\u0323'.repeat(50_000)}`]],
  ])('is bounded, and the refusal says so: %s', (_, matcher, values) => {
    expect(evaluate('deny', matcher, values)).toMatchObject({
      decision: 'deny',
      doubts: [expect.stringContaining('too large')],
    });
  });

  it('allows nothing past the bound, and ordinary large calls below it', () => {
    const site = { glob: 'https://a.example/**' };
    expect(evaluate('allow', site, urls(50_000)).decision).toBe('deny');
    expect(evaluate('allow', site, urls(2000)).decision).toBe('allow');
    expect(evaluate('deny', { contains: 'b' }, ['a'.repeat(30_000_000)]).decision).toBe('allow');
    expect(evaluate('allow', { matches: '^a+$' }, ['a'.repeat(5_000_000)])).toMatchObject({
      decision: 'allow',
      reasons: ['mcp-argument-ok', 'mcp-tool-ok'],
    });
  });
});

it.each<[string, Outcomes]>([
  ['{~/.ssh,~/.aws}/**', { yes: ['/home/me/.aws/a', '~/.ssh/a'], no: ['/srv/.ssh/a'] }],
  ['C:\\Users\\me\\**', { doubt: ['\\\\?\\C:\\Users\\me\\a', '//./c:/users/me/a'], no: ['D:\\a'] }],
  [
    '\\\\nas\\hr\\**',
    { doubt: ['\\\\nas\\hr\\a', '//NAS/hr/a', '\\\\?\\UNC\\nas\\hr\\a'], no: ['\\\\nas\\it\\a'] },
  ],
])('finds the paths that the glob %s means', (glob, expected) => {
  expectOutcomes({ glob }, expected);
});
