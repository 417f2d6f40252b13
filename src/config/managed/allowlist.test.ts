import { describe, expect, it } from 'vitest';
import { stringify } from 'yaml';
import { parseConfig } from '../load.js';
import {
  findAllowlistUrlProblem,
  matchesAllowlistEntry,
  matchesAllowlistUrl,
} from './allowlist.js';

describe('a URL pattern', () => {
  it.each([
    ['https://a.example/mcp', 'https://a.example/mcp'],
    ['https://a.example/mcp', 'https://A.example:443/mcp/'],
    ['https://a.example/mcp?readonly=1', 'https://a.example/mcp?readonly=1'],
    ['https://a.example/mcp?*', 'https://a.example/mcp?key=${secret:key}'],
    ['https://a.example/teams/*', 'https://a.example/teams/red/mcp?x=1'],
    ['https://a.example/*', 'https://a.example/${secret:key}/mcp'],
    ['https://*.a.example/mcp', 'https://eu.tools.a.example/mcp'],
  ])('%s permits %s', (pattern, url) => {
    expect(findAllowlistUrlProblem(pattern)).toBeUndefined();
    expect(matchesAllowlistUrl(url, pattern)).toBe(true);
  });

  it.each([
    ['https://a.example/mcp', 'http://a.example/mcp'],
    ['https://a.example/mcp', 'https://a.example:8443/mcp'],
    ['https://a.example/mcp', 'https://a.example/mcp/admin'],
    ['https://a.example/mcp', 'https://a.example/mcp?target=production'],
    ['https://a.example/mcp', 'https://a.example/mcp${REST}'],
    ['https://a.example/mcp?readonly=1', 'https://a.example/mcp'],
    ['https://a.example/mcp?readonly=1', 'https://a.example/mcp?readonly=1&readonly=0'],
    ['https://a.example/teams/*', 'https://a.example/teams-admin'],
    ['https://a.example/teams/*', 'https://a.example/teams/../admin'],
    ['https://a.example/teams/*', 'https://a.example/teams/%2e%2e/admin'],
    ['https://a.example/teams/*', 'https://a.example/teams/..%2fadmin'],
    ['https://a.example/teams/*', 'https://a.example/teams/..;/admin'],
    ['https://a.example/teams/*', 'https://a.example/teams/${TEAM}'],
    ['https://a.example/*', 'https://a.example${REST}'],
    ['https://a.example/*', 'https://\\/a.example${REST}'],
    ['https://a.example/*', 'https://\t/a.example${REST}'],
    ['https://a.example/*', 'https://a.example.b.example/'],
    ['https://a.example/*', 'https://b.example\\@a.example/'],
    ['https://a.example/*', '${URL:-https://a.example/mcp}'],
    ['https://*.a.example/mcp', 'https://a.example/mcp'],
    ['https://*.a.example/mcp', 'https://not-a.example/mcp'],
    ['https://*.a.example/mcp', 'https://b.example/x.a.example/mcp'],
  ])('%s does not permit %s', (pattern, url) => {
    expect(matchesAllowlistUrl(url, pattern)).toBe(false);
  });

  const WILD_HOSTS = ['https://*/mcp', 'https://*.com/', 'https://a*.example/'];

  it.each([...WILD_HOSTS, 'https://a.example/*/mcp', '*'])('%s is a mistake', (pattern) => {
    expect(findAllowlistUrlProblem(pattern)).toMatch(/^A \* may be/);
  });
});

describe('a permitted command', () => {
  const permitted = { command: '/opt/files', args: ['--read-only', '*'], env: ['TOKEN'] };
  const isPermitted = (changes: object, pattern = permitted) => {
    const entry = { command: '/opt/files', args: ['--read-only', '/src'], ...changes };
    const { config } = parseConfig('config.yaml', stringify({ servers: { entry } }));
    return matchesAllowlistEntry(config.servers.get('entry')!, pattern);
  };

  it('takes anything for a *, and the variables that it names', () => {
    expect(isPermitted({ args: ['--read-only', '${DIR}'], env: { TOKEN: 'x' } })).toBe(true);
  });

  it('takes any number of arguments for a ** at the end', () => {
    const open = { ...permitted, args: ['--read-only', '**'] };
    expect(isPermitted({ args: ['--read-only'] }, open)).toBe(true);
    expect(isPermitted({ args: ['--read-only', 'a', 'b'] }, open)).toBe(true);
    expect(isPermitted({ args: ['a', '--read-only'] }, open)).toBe(false);
  });

  it.each([
    { command: '/tmp/files' },
    { command: '${FILES:-/opt/files}' },
    { args: ['/src'] },
    { args: ['--read-only'] },
    { args: ['--read-only', '/src', '--write'] },
    { args: ['${MODE:---read-only}', '/src'] },
    { env: { NODE_OPTIONS: '--require ./mine.js' } },
  ])('is not met by %j', (changes) => {
    expect(isPermitted(changes)).toBe(false);
  });
});
