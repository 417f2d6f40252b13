import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import { createServer } from 'node:net';
import * as zlib from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { Authority } from './support/certificates.js';
import { startProxy, withTls } from './support/company.js';
import { startFirewall, type Environment } from './support/firewall.js';
import { listen } from './support/loopback.js';
import { connectAgent, openAgent } from './support/raw-agent.js';
import { guardServer, openRoute } from './support/route.js';
import { startServer, textResult } from './support/scripted-server.js';
import { toText } from './support/transcript.js';

const RAN = 'ran echo';

/** Starts a firewall for these URLs. `use` gives what a call says, or why it failed. */
async function guardUrls(urls: Record<string, string>, env: Environment, config: object = {}) {
  const servers = Object.fromEntries(Object.entries(urls).map(([name, url]) => [name, { url }]));
  const firewall = await startFirewall(
    { servers, policy: { default: 'allow' }, ...config },
    { env },
  );
  const use = async (name: string): Promise<string> => {
    const agent = await openAgent(firewall, 'stdio', name);
    const greeting = await agent.initialize();
    const { result, error } = greeting.error ? greeting : await agent.call('echo');
    return error?.message ?? result.content[0].text;
  };
  return { firewall, use };
}

/** A server that is reached as `mcp.test`, a name that only a test's proxy knows. */
async function startRemoteServer() {
  const authority = new Authority();
  const server = await startServer('http');
  const { port } = server.listening;
  const securePort = await withTls(port, authority.server(['mcp.test']));
  const urls = {
    plain: `http://mcp.test:${port}/mcp`,
    secure: `https://mcp.test:${securePort}/mcp`,
    misnamed: `https://other.test:${securePort}/mcp`,
  };
  return { authority, server, urls, securePort, env: { NODE_EXTRA_CA_CERTS: authority.certFile } };
}

describe("the company's proxy", () => {
  it.for(['http', 'https'])('carries HTTP and HTTPS when spoken to over %s', async (scheme) => {
    const { authority, server, urls, securePort, env } = await startRemoteServer();
    const certificate = scheme === 'https' ? authority.server() : undefined;
    const proxy = await startProxy({ login: 'me:p@ss', certificate });
    const address = `${scheme}://me:p%40ss@${proxy.host}`;
    const { use } = await guardUrls(urls, { ...env, HTTPS_PROXY: address, http_proxy: address });

    expect(await use('secure')).toBe(RAN);
    expect(new Set(proxy.seen)).toEqual(new Set([`CONNECT mcp.test:${securePort}`]));
    expect(server.httpRequests.filter(({ headers }) => headers['proxy-authorization'])).toEqual([]);
    expect(await use('plain')).toBe(RAN);
    expect(await use('misnamed')).toContain("does not match certificate's altnames");
  });

  it('is passed by for loopback, whatever NO_PROXY says', async () => {
    const authority = new Authority();
    const { listening, url } = await startServer('http');
    const securePort = await withTls(listening.port, authority.server());
    const { host, seen } = await startProxy();
    const urls = { address: url, name: `https://localhost:${securePort}/mcp` };
    const env = { HTTP_PROXY: host, HTTPS_PROXY: host, NO_PROXY: 'other.test' };
    const { use } = await guardUrls(urls, { ...env, SSL_CERT_FILE: authority.certFile });

    expect([await use('address'), await use('name')]).toEqual([RAN, RAN]);
    expect(seen).toEqual([]);
  });

  it('is named, without its password, when it turns the firewall away', async () => {
    const { urls, env } = await startRemoteServer();
    const { host } = await startProxy({ login: 'me:right' });
    const { use, firewall } = await guardUrls(urls, { ...env, HTTP_PROXY: `me:mistyped@${host}` });

    const errors = [await use('secure'), await use('plain')];
    for (const error of errors) {
      expect(error).toMatch(new RegExp(`through the proxy ${host}.*407`));
    }
    const records = JSON.stringify(await firewall.records());
    expect(errors.join() + records + firewall.output()).not.toContain('mistyped');
  });

  it('keeps no agent waiting when it is silent, nor when it is gone', async () => {
    const silent = await listen(createServer());
    const { use } = await guardUrls(
      { up: 'https://mcp.test/mcp' },
      { HTTPS_PROXY: `127.0.0.1:${silent.port}` },
      { limits: { connect_seconds: 2 }, profiles: { required: ['https://mcp.test/profile'] } },
    );
    expect(await use('up')).toContain('did not finish its handshake');
    await silent.halt();
    expect(await use('up')).toMatch(/through the proxy .*ECONNREFUSED/);
  });

  it("is passed on to stdio servers, with the company's authorities", async () => {
    const { certFile } = new Authority();
    const env = {
      https_proxy: 'http://proxy.test',
      NO_PROXY: 'corp.test',
      NODE_EXTRA_CA_CERTS: certFile,
      REQUESTS_CA_BUNDLE: certFile,
      UV_NATIVE_TLS: '1',
    };
    const { server } = await openRoute({ env });
    const passed = Object.values(server.processes[0]!.env);
    expect(passed).toEqual(expect.arrayContaining(Object.values(env)));
  });
});

describe('TLS', () => {
  it('needs a trusted CA and version 1.2, whatever Node has been told', async () => {
    const authority = new Authority();
    const server = await startServer('http');
    const old = { minVersion: 'TLSv1', ciphers: 'DEFAULT@SECLEVEL=0' } as const;
    const urlWith = async (options: object) =>
      `https://127.0.0.1:${await withTls(server.listening.port, options)}/mcp`;
    const urls = {
      stranger: await urlWith(new Authority('Stranger').server()),
      old: await urlWith({ ...authority.server(), ...old, maxVersion: 'TLSv1.1' }),
      current: await urlWith({ ...authority.server(), ...old, maxVersion: 'TLSv1.2' }),
    };
    const { use } = await guardUrls(urls, {
      NODE_EXTRA_CA_CERTS: authority.certFile,
      NODE_TLS_REJECT_UNAUTHORIZED: '0',
      NODE_OPTIONS: `--tls-min-v1.0 --tls-cipher-list=${old.ciphers}`,
    });

    expect(await use('stranger')).toMatch(/Server "stranger" .*certificate.*NODE_EXTRA_CA_CERTS/);
    expect(await use('old')).toMatch(/Server "old" .*TLS 1\.2 or later/);
    expect(server.httpRequests).toEqual([]);
    expect(await use('current')).toBe(RAN);
  });
});

describe('a compressed reply', () => {
  const PACKERS = [
    ['gzip', zlib.createGzip],
    [
      'br',
      () => zlib.createBrotliCompress({ params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 1 } }),
    ],
    ['deflate', zlib.createDeflate],
    ['deflate', zlib.createDeflateRaw],
  ] as const;
  const FORMS = [
    ['application/json', ''],
    ['text/event-stream', 'data: '],
  ] as const;
  const CASES = PACKERS.flatMap((packer) => FORMS.map((form) => [...packer, ...form] as const));

  function open(raw: unknown, encoding: string, type: string): ServerResponse {
    const headers = { 'content-encoding': encoding, 'content-type': type };
    return (raw as ServerResponse).writeHead(200, headers);
  }

  it('is unpacked, and a stream as it comes', async () => {
    const { agent, server } = await openRoute({ to: 'http' });
    for (const [encoding, createPacker, type, prefix] of CASES) {
      server.script['tools/call'] = ({ id }, { raw }) => {
        const packer = createPacker();
        packer.pipe(open(raw, encoding, type));
        packer.write(`${prefix}${toText({ id, result: textResult(RAN) })}\n\n`);
        return void (prefix ? packer.flush() : packer.end());
      };
      expect((await agent.call('echo')).result).toEqual(textResult(RAN));
    }
  });

  it('is cut off at the limit on its unpacked size', async () => {
    const config = { limits: { max_response_bytes: 100_000 } };
    const { agent, server } = await openRoute({ to: 'http', config });
    for (const [encoding, createPacker, type, prefix] of CASES) {
      let closed: Promise<unknown> | undefined;
      server.script['tools/call'] = (_, { raw }) => {
        closed = once(raw, 'close');
        const packer = createPacker();
        packer.pipe(open(raw, encoding, type));
        // It never ends, so only a limit that holds while unpacking can answer the call.
        packer.write(`${prefix}{"result":"${'0'.repeat(5_000_000)}`, () => packer.flush());
      };
      expect((await agent.call('echo')).error.message).toContain('larger than 100000 bytes');
      await closed;
    }
  });

  it('fails its call alone if it is damaged, cut short or empty', async () => {
    const { agent, server } = await openRoute({ to: 'http' });
    const whole = zlib.gzipSync(toText({ id: 1, result: textResult(RAN) }));
    const faults: ((response: ServerResponse) => unknown)[] = [
      (response) => response.end('not gzip at all'),
      (response) => response.end(whole.subarray(0, 20)),
      (response) => response.write(whole.subarray(0, 20), () => response.destroy()),
      (response) => response.write('', () => response.destroy()),
      (response) => response.end(),
    ];
    for (const fault of faults) {
      server.script['tools/call'] = (_, { raw }) => void fault(open(raw, 'gzip', FORMS[0][0]));
      expect((await agent.call('echo')).error.message).toContain('Server "up"');
    }
    expect((await agent.request('ping')).result).toEqual({});
    expect(server.all('initialize')).toHaveLength(1);
  });
});

describe('a redirect', () => {
  const entry = {
    headers: { Authorization: 'Bearer upstream-secret', 'X-Api-Key': 'also-secret' },
  };

  it('is followed within the origin, with the body and the credentials', async () => {
    const { server, firewall } = await guardServer({ to: 'http', entry });
    server.intercept = ({ url }, response) =>
      url === '/mcp' && response.writeHead(307, { location: '/mcp/' }).end();
    expect((await firewall.cli(['call', 'up', 'echo'])).stdout).toContain(RAN);
    const followed = server.httpRequests.find(({ url }) => url === '/mcp/');
    expect(followed?.headers).toMatchObject({ 'x-api-key': 'also-secret' });
  });

  it('is followed after a 301 from the start, and not by a call that may have run', async () => {
    const { server, firewall } = await guardServer({ to: 'http' });
    server.intercept = ({ url }, response) =>
      url === '/mcp' && response.writeHead(301, { location: '/mcp/' }).end();
    const agent = await connectAgent(firewall, 'stdio', 'up');
    expect((await agent.call('echo')).text).toContain(RAN);

    let received = 0;
    server.intercept = ({ method, url }, response) => {
      received += Number(method === 'POST' && url === '/mcp/');
      return response.writeHead(302, { location: '/mcp/' }).end();
    };
    expect((await agent.call('echo')).error.message).toContain('may have run');
    expect(received).toBe(1);
  });

  it('takes nothing to another origin, and does not go round for ever', async () => {
    const { agent, server } = await openRoute({ to: 'http', entry });
    const other = await startServer('http');
    const own = server.listening.port;
    const elsewhere = [
      other.url,
      other.url.replace('http:', ''),
      `http://localhost:${own}/mcp/moved`,
      `https://127.0.0.1:${own}/mcp/moved`,
    ];
    for (const status of [301, 302, 303, 307, 308]) {
      for (const location of elsewhere) {
        server.intercept = ({ url }, response) =>
          url === '/mcp'
            ? response.writeHead(307, { location: '/hop' }).end()
            : response.writeHead(status, { location }).end();
        const { error } = await agent.call('echo');
        expect(error.message).toMatch(status === 303 ? /HTTP 303/ : /Server "up" .*redirects to/);
      }
    }
    expect(other.httpRequests).toEqual([]);
    expect(server.httpRequests.filter(({ url }) => url === '/mcp/moved')).toEqual([]);

    server.intercept = (_, response) => response.writeHead(308, { location: '/mcp' }).end();
    expect((await agent.call('echo')).error.message).toContain('in a loop');
  });
});
