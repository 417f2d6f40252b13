import fc from 'fast-check';
import { expect, it } from 'vitest';
import { compilePolicy } from '../../src/policy/compile.js';
import { evaluatePolicy } from '../../src/policy/decide.js';
import { factsOfMessage } from '../../src/policy/facts.js';
import { policySchema, toUncompiledPolicy } from '../../src/policy/schema.js';
import { madeOf, seeded } from '../support/fuzz.js';

const CALLER = { server: 'web', agent: 'helper', identity: { groups: [], claims: {} } };

/** The decisions on a URL as a resource and as an argument, by a rule and by its double negation. */
function judgeWith(decision: 'allow' | 'deny', matcher: object): (url: string) => string[] {
  const or = [{ mcp_resource: matcher }, { 'mcp_argument/urls.*': matcher }];
  const policies = [{ or }, { nor: [{ not: or }] }].map((condition) => {
    const written = { default: decision === 'allow' ? 'deny' : 'allow', [decision]: condition };
    return compilePolicy(toUncompiledPolicy(policySchema.parse(written), ['policy']));
  });
  return (url) =>
    [
      factsOfMessage('resources/read', { uri: url }),
      factsOfMessage('tools/call', { name: 'fetch', arguments: { urls: [url] } }),
    ].flatMap((own) =>
      policies.map((policy) => evaluatePolicy(policy, { ...CALLER, ...own }).decision),
    );
}

const noise = (length: number) =>
  madeOf(
    [
      ...'//\\?#@:.; \t\n\0',
      ...['..', '/../', '/../', '%2e', '%2E%2e', '%2f', '%5c', 'a', 'admin', '/public/', 'é'],
    ],
    length,
  );
const isPublic = ({ host, pathname }: URL) =>
  /^docs\.example\.?$/.test(host) && /^\/public(\/|$)/.test(pathname);

it.each<[object, string, (url: URL) => boolean]>([
  [{ glob: 'https://docs.example/public/**' }, 'https://docs.example/public/|', isPublic],
  [{ glob: 'demo://docs.example/public/**' }, 'demo://docs.example/public/|', isPublic],
  [{ starts_with: 'https://docs.example/public/' }, 'https://docs.example/public/|', isPublic],
  [{ matches: '^https://docs\\.example/public/' }, 'https://docs.example/public/|', isPublic],
  [
    { glob: 'file:///public/**' },
    'file:///public/|',
    ({ host, pathname }) => host === '' && /^\/public(\/|$)/.test(pathname),
  ],
  [
    { glob: 'https://*.wiki.example/**' },
    'https://a|.wiki.example/|',
    ({ host }) => host.endsWith('.wiki.example'),
  ],
  [
    { host: '*.wiki.example' },
    'https://a|.wiki.example/|',
    ({ host }) => host.endsWith('.wiki.example'),
  ],
  [
    { glob: 'https://docs.example/**/*.pdf' },
    'https://docs.example/|/|.pdf',
    ({ host, pathname }) => host === 'docs.example' && pathname.endsWith('.pdf'),
  ],
])(
  'passes no URL under an allow on %j that a parser reads as another place',
  (matcher, form, isInside) => {
    const judge = judgeWith('allow', matcher);
    let passed = 0;
    const property = fc.property(
      fc.infiniteStream(noise(form.endsWith('public/|') ? 6 : 3)),
      (gaps) => {
        const url = form.replaceAll('|', () => String(gaps.next().value));
        if (judge(url).includes('allow') && URL.canParse(url)) {
          passed += 1;
          expect(isInside(new URL(url)), JSON.stringify(url)).toBe(true);
        }
      },
    );
    fc.assert(property, seeded(600));
    expect(passed).toBeGreaterThan(30);
  },
);

/** The same URL as a parser and RFC 3986 see it, in a random spelling. */
function spellingOf(scheme: string, hosts: string[], path: string): fc.Arbitrary<string> {
  const escaped = (text: string) => Buffer.from(text).toString('hex').replace(/../g, '%$&');
  const each = (text: string, forms: (character: string) => string[]) =>
    fc.tuple(...[...text].map((it) => fc.constantFrom(...forms(it)))).map((all) => all.join(''));
  const inPath = (it: string) =>
    it === '/'
      ? ['/', '/', '/./', '/x/../', '/x/%2E%2e/', '/\t', ...(scheme === 'demo' ? [] : ['\\'])]
      : [it, it, it.normalize('NFD'), escaped(it), escaped(it).toUpperCase()];
  const padding = fc.constantFrom('', '', ' ', '\u0001', '\n');
  return fc
    .tuple(
      padding,
      each(scheme, (it) => [it, it.toUpperCase()]),
      fc.constantFrom(...hosts.map((host) => `://${host}`)),
      each(path, inPath),
      fc.constantFrom('', '#a'),
      padding,
    )
    .map((parts) => parts.join(''));
}

it.each<[string, string[]]>([
  ['https', ['wiki.example', 'WIKI.example.', 'wiki.example:443', 'me@%77iki.example:']],
  ['https', ['bücher.example', 'xn--bcher-kva.example', 'BU\u0308CHER.example']],
  ['http', ['127.0.0.1', '2130706433', '0x7f.1:80', '0177.0.0.1.']],
  ['file', ['', 'localhost', 'LOCALHOST']],
  ['demo', ['docs', 'DOCS']],
])('gives every spelling of a %s URL at %j the same deny', (scheme, hosts) => {
  const folder = `${scheme}://${hosts[0]}/My Café/`;
  const inRule = fc
    .tuple(
      fc.constantFrom(scheme, scheme.toUpperCase()),
      fc.constantFrom(...hosts.filter((host) => !host.includes('@'))),
      fc.constantFrom('/My Café/', '/My%20Caf%c3%a9/', '/x/../%4dy Cafe\u0301/'),
    )
    .map(([name, host, path]) => `${name}://${host}${path}`);
  const matcher = inRule.chain((start) =>
    fc.constantFrom<object>(
      { is: `${start}key` },
      { in: [`${start}key`] },
      { starts_with: start },
      { glob: `${start}**` },
      { glob: `${start}k*` },
      { contains: '/My Café/' },
      { ends_with: 'Caf%C3%A9/key' },
      { matches: `^${folder}key$` },
    ),
  );
  const [denied, other] = ['/My Café/key', '/My Cafés/key'].map((it) =>
    spellingOf(scheme, hosts, it),
  );
  const property = fc.property(matcher, denied!, other!, (written, url, otherUrl) => {
    const judge = judgeWith('deny', written);
    expect([...new Set(judge(url)), ...new Set(judge(otherUrl))]).toEqual(['deny', 'allow']);
  });
  fc.assert(property, seeded());
});
