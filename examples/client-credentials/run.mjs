// Makes a firewall home with certificates, and starts the two servers that its config names: an
// authorization server, and an MCP server that takes no token but that one's. Both are on loopback.
import { execFileSync } from 'node:child_process';
import { createHash, generateKeyPair, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { json } from 'node:stream/consumers';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { jwtVerify } from 'jose';

// The project's tests have this package, and the firewall itself does not.
const tests = createRequire(new URL('../../test/package.json', import.meta.url));
const { default: Provider, errors } = await import(pathToFileURL(tests.resolve('oidc-provider')));

const PROFILE = 'https://example.com/mcp-profiles/require-client-credentials';
const WORKLOAD = 'spiffe://example.com/build-agent';
const SCOPE = 'ledger:read';
const REVISIONS = ['2025-11-25', '2025-06-18'];
const RESOURCE_METADATA = '/.well-known/oauth-protected-resource/mcp';

const home = makeHome(process.argv[2]);

// Certificates. In a company, SPIRE would issue the client's and keep replacing it.

certify('authority', ['basicConstraints = critical, CA:true', 'keyUsage = critical, keyCertSign']);
certify('server', ['subjectAltName = IP:127.0.0.1', 'extendedKeyUsage = serverAuth']);
certifyClient();

// The authorization server. It knows one client, and one way for a client to prove itself.

const [authorizationServer, issuer] = await listen();
const [mcpServer, mcpOrigin] = await listen();
const resource = `${mcpOrigin}/mcp`;
// Node 20 can deadlock as it exports a key from `generateKeyPairSync`.
const signingKeys = await promisify(generateKeyPair)('rsa', { modulusLength: 2048 });

const provider = new Provider(issuer, {
  jwks: { keys: [signingKeys.privateKey.export({ format: 'jwk' })] },
  clientAuthMethods: ['tls_client_auth'],
  clients: [
    {
      client_id: 'build-agent',
      grant_types: ['client_credentials'],
      response_types: [],
      token_endpoint_auth_method: 'tls_client_auth',
      tls_client_auth_san_uri: WORKLOAD,
      tls_client_certificate_bound_access_tokens: true,
    },
  ],
  ttl: { ClientCredentials: 600 },
  features: {
    devInteractions: { enabled: false },
    clientCredentials: { enabled: true },
    mTLS: {
      enabled: true,
      tlsClientAuth: true,
      certificateBoundAccessTokens: true,
      getCertificate: ({ socket }) => socket.getPeerX509Certificate(),
      certificateAuthorized: ({ socket }) => socket.authorized,
      certificateSubjectMatches: ({ socket }, _property, expected) =>
        socket.getPeerCertificate().subjectaltname === `URI:${expected}`,
    },
    resourceIndicators: {
      getResourceServerInfo(_context, wanted) {
        if (wanted !== resource) {
          throw new errors.InvalidTarget();
        }
        return { scope: SCOPE, accessTokenFormat: 'jwt' };
      },
    },
  },
});
provider.on('grant.success', () => console.log('Issued a token.'));
provider.on('grant.error', (_context, { error }) => console.log(`Refused a token: ${error}.`));
authorizationServer.on('request', provider.callback());

// The MCP server. It is written without an SDK, whose schemas drop `requestedProfiles`.

const documents = new Map([
  ['/.well-known/mcp-supported-profiles', [{ profileURL: PROFILE, minMcpVersion: '2025-06-18' }]],
  [RESOURCE_METADATA, { resource, authorization_servers: [issuer], scopes_supported: [SCOPE] }],
]);

mcpServer.on('request', (request, response) => {
  serve(request, response).catch(() => response.writeHead(400).end());
});

const config = readFileSync(new URL('config.yaml', import.meta.url), 'utf8')
  .replaceAll('https://auth.example.com', issuer)
  .replaceAll('https://ledger.example.com', mcpOrigin);
writeFileSync(join(home, 'config.yaml'), config, { mode: 0o600 });
console.log(`Ready. In another terminal, set MCP_FIREWALL_HOME to ${home}`);
console.log("Press Enter to replace the client's certificate, or Ctrl-C to end.");

createInterface({ input: process.stdin }).on('line', () => {
  certifyClient();
  console.log('Replaced the certificate.');
});

async function serve(request, response) {
  const send = (body) =>
    response.writeHead(200, { 'content-type': 'application/json' }).end(JSON.stringify(body));
  if (documents.has(request.url)) {
    return send(documents.get(request.url));
  }
  if (request.url !== '/mcp') {
    return response.writeHead(404).end();
  }
  const client = await authenticate(request).catch(() => undefined);
  if (!client) {
    const challenge = `Bearer resource_metadata="${mcpOrigin}${RESOURCE_METADATA}"`;
    return response.writeHead(401, { 'www-authenticate': challenge }).end();
  }
  if (request.method !== 'POST') {
    return response.writeHead(405).end();
  }
  const { id, method, params = {} } = await json(request);
  return id === undefined
    ? response.writeHead(202).end()
    : send({ jsonrpc: '2.0', id, ...answer(method, params, client) });
}

/** The token must be the issuer's, for this server, and bound to this connection's certificate. */
async function authenticate({ headers, socket }) {
  const token = headers.authorization.replace(/^Bearer /, '');
  const expected = { issuer, audience: resource, typ: 'at+jwt' };
  const { payload } = await jwtVerify(token, signingKeys.publicKey, expected);
  const thumbprint = createHash('sha256').update(socket.getPeerCertificate().raw);
  const isBound = payload.cnf['x5t#S256'] === thumbprint.digest('base64url');
  return isBound && payload.scope.split(' ').includes(SCOPE) ? payload.client_id : undefined;
}

function answer(method, { protocolVersion, requestedProfiles = [PROFILE], name }, client) {
  if (method === 'initialize' && !requestedProfiles.includes(PROFILE)) {
    return { error: { code: -32602, message: 'None of the requested profiles is supported.' } };
  }
  const results = {
    initialize: {
      protocolVersion: REVISIONS.includes(protocolVersion) ? protocolVersion : REVISIONS[0],
      capabilities: { tools: {} },
      serverInfo: { name: 'ledger', version: '1.0.0' },
      profiles: [PROFILE],
    },
    ping: {},
    'tools/list': {
      tools: [
        { name: 'whoami', description: 'Names the caller.', inputSchema: { type: 'object' } },
      ],
    },
    'tools/call': { content: [{ type: 'text', text: `You are ${client}, by mutual TLS.` }] },
  };
  if (method === 'tools/call' && name !== 'whoami') {
    return { error: { code: -32602, message: 'There is no such tool.' } };
  }
  return Object.hasOwn(results, method)
    ? { result: results[method] }
    : { error: { code: -32601, message: 'Method not found.' } };
}

/** A certificate is asked for but not insisted on: the metadata is for everyone. */
async function listen() {
  const [cert, key, ca] = ['server.pem', 'server.key', 'authority.pem'].map((name) =>
    readFileSync(join(home, name)),
  );
  const server = createServer({ cert, key, ca, requestCert: true, rejectUnauthorized: false });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return [server, `https://127.0.0.1:${server.address().port}`];
}

/** A folder that exists is refused, so that no real home is written over. */
function makeHome(folder) {
  if (folder === undefined) {
    return mkdtempSync(join(tmpdir(), 'mcp-firewall-example-'));
  }
  mkdirSync(folder, { mode: 0o700 });
  return resolve(folder);
}

function certifyClient() {
  certify('client', [`subjectAltName = URI:${WORKLOAD}`, 'extendedKeyUsage = clientAuth']);
}

/** Writes NAME.key and NAME.pem, with options that macOS's LibreSSL has too. */
function certify(name, extensions) {
  const openssl = (words, input) =>
    execFileSync('openssl', words.split(' '), { cwd: home, input, stdio: 'pipe' });
  const subject = ['[req]', 'prompt = no', 'distinguished_name = dn', '[dn]', `CN = ${name}`];
  const settings = join(home, 'openssl.cnf');
  writeFileSync(settings, [...subject, '[extensions]', ...extensions, ''].join('\n'));

  openssl(`ecparam -name prime256v1 -genkey -noout -out ${name}.key`);
  const request = openssl(`req -new -config openssl.cnf -key ${name}.key`);
  const signer =
    name === 'authority' ? '-signkey authority.key' : '-CA authority.pem -CAkey authority.key';
  const terms = `-sha256 -days 2 -set_serial 0x${randomBytes(8).toString('hex')}`;
  const extras = '-extfile openssl.cnf -extensions extensions';
  openssl(`x509 -req ${signer} ${terms} ${extras} -out ${name}.pem`, request);
  rmSync(settings);
}
