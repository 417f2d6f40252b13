import { describe, expect, it } from 'vitest';
import { httpProxyFor } from './http-proxy.js';

const hostFor = (url: string, environment: NodeJS.ProcessEnv) =>
  httpProxyFor(new URL(url), environment)?.host;

describe('the proxy', () => {
  it('is chosen by scheme, in either case of the variable', () => {
    const both = { HTTP_PROXY: 'plain:1', https_proxy: 'http://me:pw@secure:2', HTTPS_PROXY: 'x' };
    expect(hostFor('http://mcp.test', both)).toBe('plain:1');
    expect(hostFor('https://mcp.test', both)).toBe('secure:2');
    expect(hostFor('https://mcp.test', { HTTP_PROXY: 'plain:1' })).toBe('plain:1');
    expect(hostFor('http://mcp.test', { HTTPS_PROXY: 'secure:2' })).toBeUndefined();
  });

  it.for(['localhost', 'a.localhost.', '127.8.0.1', '[::1]', '0.0.0.0', '[::ffff:127.0.0.1]'])(
    'is never used for %s',
    (host) => expect(hostFor(`http://${host}:3000`, { HTTP_PROXY: 'proxy' })).toBeUndefined(),
  );

  it.for<[string, string, boolean]>([
    ['', 'mcp.test', false],
    ['other, *', 'mcp.test', true],
    ['a.test MCP.test', 'mcp.test', true],
    ['corp.test', 'mcp.corp.test.', true],
    ['.corp.test', 'corp.test', true],
    ['*.corp.test', 'mcp.corp.test', true],
    ['corp.test', 'evilcorp.test', false],
    ['mcp.test:443', 'mcp.test', true],
    ['mcp.test:443', 'mcp.test:8443', false],
    ['10.0.0.0/8', '10.2.3.4', true],
    ['10.0.0.0/8', '11.2.3.4', false],
    ['10.0.0.0/8,10.0.0.0/99,/', '10.test', false],
    ['10.0.0.0/99,10.0.0.0/,3.4', '10.2.3.4', false],
    ['10.2.3.4:8443', '10.2.3.4:8443', true],
    ['fd00::1', '[fd00::1]', true],
    ['[fd00::1]:443', '[fd00::1]', true],
    ['fd00::/8', '[fd12::1]', true],
  ])('with NO_PROXY=%s is passed by for %s: %s', ([NO_PROXY, host, isDirect]) => {
    const proxy = hostFor(`https://${host}`, { HTTPS_PROXY: 'proxy', NO_PROXY });
    expect(proxy).toBe(isDirect ? undefined : 'proxy');
  });

  it.for(['http://me:secret@', 'ftp://me:secret@proxy'])('is refused unquoted as %s', (value) => {
    expect(() => hostFor('https://mcp.test', { HTTPS_PROXY: value })).toThrow(
      /^HTTPS_PROXY is not a URL such as http:\/\/proxy.example.com:8080$/,
    );
  });
});
