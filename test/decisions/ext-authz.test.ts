/** Against grpc-js, serving Envoy's own protos. */
import * as http2 from 'node:http2';
import { createRequire } from 'node:module';
import { createServer } from 'node:net';
import { dirname, join } from 'node:path';
import * as grpc from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { expect, it, onTestFinished } from 'vitest';
import { Authority } from '../support/certificates.js';
import { startProxy, withTls } from '../support/company.js';
import { listen } from '../support/loopback.js';
import { need } from '../support/need.js';
import type { Json } from '../support/transcript.js';
import { entryFor, openReferredRoute, said } from './stand-in.js';

const XDS = dirname(createRequire(import.meta.url).resolve('@grpc/grpc-js-xds/package.json'));
const protos = loadSync('envoy/service/auth/v3/external_auth.proto', {
  longs: Number,
  includeDirs: ['envoy-api', 'xds', 'googleapis', 'protoc-gen-validate'].map((name) =>
    join(XDS, 'deps', name),
  ),
});
const OK = { status: { code: 0 }, okResponse: {} };

async function startAuthorizer() {
  const asked: { request: Json; metadata: Json }[] = [];
  const server = new grpc.Server();
  server.addService(protos['envoy.service.auth.v3.Authorization'] as grpc.ServiceDefinition, {
    Check: (call: grpc.ServerUnaryCall<Json, Json>, reply: grpc.sendUnaryData<Json>) => {
      asked.push({ request: call.request, metadata: call.metadata.getMap() });
      service.decide(reply);
    },
  });
  onTestFinished(() => server.forceShutdown());
  const injector = server.createConnectionInjector(grpc.ServerCredentials.createInsecure());
  let connections = 0;
  const listening = await listen(
    createServer((socket) => {
      connections += 1;
      injector.injectConnection(socket);
    }),
  );
  const service = {
    ...listening,
    url: `http://127.0.0.1:${listening.port}`,
    asked,
    connections: () => connections,
    decide: (reply: grpc.sendUnaryData<Json>) => reply(null, OK),
  };
  return service;
}

const entry = (url: string, settings?: object) => entryFor(url, { type: 'ext_authz', ...settings });

it('shows the call as an HTTP request, and follows the status', async () => {
  const service = await startAuthorizer();
  const settings = { arguments: 'all', headers: { 'X-Api-Key': 'of-the-service' } };
  const { agent, firewall } = await openReferredRoute([entry(service.url, settings)]);

  expect(said(await agent.call('echo', { text: 'é' }))).toBe('ran echo');
  expect(service.asked[0]?.metadata).toMatchObject({ 'x-api-key': 'of-the-service' });
  expect(service.asked[0]?.request.attributes).toEqual({
    source: { principal: 'dev@example.com' },
    destination: { service: 'up' },
    request: {
      time: { seconds: expect.closeTo(Date.now() / 1000, -3) },
      http: {
        id: expect.any(String),
        method: 'POST',
        scheme: 'http',
        host: 'mcp-firewall',
        path: '/mcp/up',
        size: 13,
        body: '{"text":"é"}',
        headers: {
          'content-type': 'application/json',
          principal: 'dev@example.com',
          'mcp-email': 'dev@example.com',
          'mcp-groups': '["engineering"]',
          'mcp-claims': '{}',
          'mcp-agent': 'raw',
          'mcp-agent-verified': 'false',
          'mcp-project': firewall.directory,
          'mcp-server': 'up',
          'mcp-from': 'agent',
          'mcp-method': 'tools/call',
          'mcp-name': 'echo',
        },
      },
    },
  });
  const large = { text: 'x'.repeat(500_000) };
  const many = await Promise.all([1, 2, 3].map(() => agent.call('echo', large)));
  expect(many.map(said)).toEqual(['ran echo', 'ran echo', 'ran echo']);

  const deniedResponse = { status: { code: 403 }, body: 'Not on call' };
  service.decide = (reply) => reply(null, { status: { code: 7 }, deniedResponse });
  expect(said(await agent.call('echo'))).toContain('said no: "Not on call"');
  expect(service.connections()).toBe(1);
});

it('refuses on an error, an unclear reply or an outage, and connects again', async () => {
  const service = await startAuthorizer();
  const { agent, server, reconfigure } = await openReferredRoute([entry(service.url)]);
  const faults: [typeof service.decide, string][] = [
    [(reply) => reply({ code: 14, details: 'très occupé' }), 'gRPC status 14 "très occupé"'],
    [(reply) => reply(null, {}), 'holds no decision'],
    [(reply) => reply(null, { status: {}, deniedResponse: {} }), 'both allows and denies'],
    [() => void service.halt(), 'gave no decision'],
  ];
  for (const [decide, why] of faults) {
    service.decide = decide;
    expect(said(await agent.call('echo'))).toContain(why);
  }
  expect(said(await agent.call('echo'))).toContain('ECONNREFUSED');
  expect(server.all('tools/call')).toEqual([]);

  await service.resume();
  service.decide = (reply) => reply(null, OK);
  expect(said(await agent.call('echo'))).toBe('ran echo');

  service.decide = () => undefined;
  await reconfigure({ decisions: [entry(service.url, { timeout_seconds: 0.05 })] });
  expect(said(await agent.call('echo'))).toContain('did not answer within');
});

it('takes a yes only from one whole message with a good status', async () => {
  const yes = [0, 0, 0, 0, 2, 0x0a, 0];
  let script: { bytes: number[]; status?: string } = { bytes: yes, status: '0' };
  const { port } = await listen(
    http2.createServer((request, response) => {
      request.resume();
      response.addTrailers(script.status ? { 'grpc-status': script.status } : {});
      response.end(Buffer.from(script.bytes));
    }),
  );
  const { agent } = await openReferredRoute([entry(`http://127.0.0.1:${port}`)]);
  expect(said(await agent.call('echo'))).toBe('ran echo');
  for (script of [
    { bytes: yes },
    { bytes: yes, status: '13' },
    { bytes: [], status: '0' },
    { bytes: [...yes, ...yes], status: '0' },
    { bytes: [1, ...yes.slice(1)], status: '0' },
    { bytes: [0, 0, 0, 0, 2, 0x0a, 5], status: '0' },
    { bytes: [0, 0, 0, 0, 4, 0x0a, 2, 0x0a, 0], status: '0' },
  ]) {
    expect(said(await agent.call('echo'))).toContain('gave no decision');
  }
});

it("goes through the company's proxy with mutual TLS, trusting its own authority alone", async () => {
  need('openssl');
  const [ours, another] = [new Authority(), new Authority('Another')];
  const [service, proxy] = [await startAuthorizer(), await startProxy({ login: 'dev:p@ss' })];
  const env = {
    HTTPS_PROXY: `http://dev:p%40ss@${proxy.host}`,
    NODE_EXTRA_CA_CERTS: another.certFile,
    NODE_TLS_REJECT_UNAUTHORIZED: '0',
  };
  const { agent, reconfigure } = await openReferredRoute([], { env });
  const { certFile: cert, keyFile: key } = ours.client();
  const callAt = async (host: string, authority: Authority, names = [host]) => {
    const options = { ALPNProtocols: ['h2'], requestCert: true, ca: ours.cert };
    const port = await withTls(service.port, { ...authority.server(names), ...options });
    const tls = { ca: ours.certFile, cert, key };
    await reconfigure({ decisions: [entry(`https://${host}:${port}`, { tls })] });
    return said(await agent.call('echo'));
  };

  expect(await callAt('127.0.0.1', ours)).toBe('ran echo');
  expect(proxy.seen).toEqual([]);
  expect(await callAt('authz.test', ours)).toBe('ran echo');
  expect(proxy.seen).toEqual([expect.stringMatching(/^CONNECT authz\.test:\d+$/)]);
  expect(await callAt('127.0.0.1', another)).toContain('Only the CA certificate in');
  expect(await callAt('authz.test', ours, ['other.test'])).toContain('does not match');
  expect(service.asked).toHaveLength(2);
});
