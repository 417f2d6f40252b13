/**
 * The official suite's scenarios for clients, with the firewall as the client. Each test plays the
 * agent behind it, and the person who signs in when the agent is told that one must.
 */
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { replaceConfig, TestFirewall } from '../support/firewall.js';
import { ShimAgent, type RawAgent } from '../support/raw-agent.js';
import { callAndAnswer, STATELESS, StatelessAgent } from '../support/stateless.js';
import type { Json, Received } from '../support/transcript.js';
import { ClientSuite, type Scenario } from './client-suite.js';
import { describeCheck, scenariosOf, type Check, type Revision } from './suite.js';

const REVISIONS: Revision[] = ['2025-11-25', '2026-07-28'];
const ENTERPRISE = 'auth/enterprise-managed-authorization';
const WITHOUT_A_PERSON = ['auth/client-credentials-jwt', 'auth/client-credentials-basic'];
/** Its server lists a tool that it cannot run. */
const LISTS_ONLY = 'json-schema-ref-no-deref';
const CAPABILITIES = { elicitation: { form: {} }, roots: {}, sampling: {} };
const CLIENT_INFO = { name: 'raw', version: '1' };
/** The firewall never starts a sign-in by itself, so the limit on retries is a person's patience. */
const MAX_SIGN_INS = 2;

/** The suite passes these for a client that does nothing, so the reason for stopping is checked. */
const REFUSALS: Record<string, string> = {
  'auth/scope-retry-limit': 'needs more access than was granted',
  'auth/resource-mismatch': 'which is not its own URL',
  'auth/iss-supported-missing': 'names no issuer',
  'auth/iss-wrong-issuer': 'names the issuer',
  'auth/iss-unexpected': 'names the issuer',
  'auth/iss-normalized': 'names the issuer',
  'auth/metadata-issuer-mismatch': 'but calls itself',
};

const COMMON = { keychain: 'file', policy: { default: 'allow' } };
let firewall: TestFirewall;
let played = 0;

beforeAll(async () => {
  firewall = new TestFirewall({ env: { MCP_FIREWALL_PASSPHRASE: 'for conformance alone' } });
  replaceConfig(firewall.home, COMMON);
  await firewall.start();
});
afterAll(() => firewall.dispose());

describe.each(REVISIONS)('as a client of %s', (revision) => {
  const suite = new ClientSuite();
  beforeAll(() => suite.start(revision));
  afterAll(() => suite.close());

  for (const name of [
    ...scenariosOf(revision, 'client').required,
    ...WITHOUT_A_PERSON,
    ENTERPRISE,
  ]) {
    test(`passes ${name}`, async () => {
      const server = `server-${(played += 1)}`;

      const checks = await suite.play(name, async (scenario) => {
        const entry = { url: scenario.url, oauth: settingsFor(scenario) };
        await firewall.writeConfig({ ...COMMON, servers: { [server]: entry } });
        const work = useServer(server, revision, scenario);
        const refusal = REFUSALS[name];
        await (refusal ? expect(work).rejects.toThrow(refusal) : work);
      });

      expect(checks.filter(isFault).map((check) => describeCheck(check, true))).toEqual([]);
      expect(checks.map(({ status }) => status)).toContain('SUCCESS');
    });
  }
});

/** Warnings and skips count too, but for those about a handshake that 2026-07-28 does not have. */
function isFault({ status, description, errorMessage = description }: Check): boolean {
  const isMoot = status === 'SKIPPED' && /did not send a \S*initialized? /.test(errorMessage);
  return status !== 'SUCCESS' && status !== 'INFO' && !isMoot;
}

/** Port 0 keeps the tests off the fixed port of a configured client, which may be in use. */
function settingsFor({ name, context }: Scenario): object | undefined {
  const { client_id, client_secret, private_key_pem: private_key } = context;
  const redirect_uri = 'http://127.0.0.1:0/callback';
  if (WITHOUT_A_PERSON.includes(name)) {
    return { grant: 'client_credentials', client_id, client_secret, private_key };
  }
  // Its provider has neither a sign-in page nor published keys. It hands the ID token over.
  if (name === ENTERPRISE) {
    const idp = {
      token_url: context.idp_token_endpoint,
      client_id: context.idp_client_id,
      id_token: context.idp_id_token,
    };
    return { grant: 'id_jag', client_id, client_secret, idp };
  }
  if (name === 'auth/basic-cimd') {
    const client_metadata_url = 'https://conformance-test.local/client-metadata.json';
    return { client_metadata_url, redirect_uri };
  }
  return client_id ? { client_id, client_secret, redirect_uri } : undefined;
}

/** Connects, and tries everything that the server offers. */
async function useServer(
  server: string,
  revision: Revision,
  { name, context }: Scenario,
): Promise<void> {
  const plain = new ShimAgent(firewall, server);
  onTestFinished(() => void plain.process.stdin.end());
  const agent: RawAgent = revision === STATELESS ? new StatelessAgent(plain, CAPABILITIES) : plain;
  let signIns = 0;
  const succeed = async (send: () => Promise<Received>): Promise<Json> => {
    const { result, error, text } = await send();
    if (!error && !result.isError) {
      return result;
    }
    if (!text.includes(`mcp-firewall login ${server}`) || signIns === MAX_SIGN_INS) {
      throw new Error(text);
    }
    signIns += 1;
    await signIn(server);
    return succeed(send);
  };
  const _meta = agent === plain ? undefined : { 'io.modelcontextprotocol/clientInfo': CLIENT_INFO };
  const ask = (method: string, params?: object) =>
    succeed(() => agent.request(method, { ...params, _meta }));

  const { capabilities } = await (agent === plain
    ? succeed(() => plain.initialize({ capabilities: CAPABILITIES }))
    : ask('server/discover'));
  const { tools = [] } = await ask('tools/list');
  const calls = name === LISTS_ONLY ? [] : (context.toolCalls ?? tools.map(callOf));
  for (const call of calls) {
    await succeed(() => callAndAnswer(agent, { ...call, _meta }, fillIn));
  }
  for (const { uri } of capabilities.resources ? (await ask('resources/list')).resources : []) {
    await ask('resources/read', { uri });
  }
  for (const { name } of capabilities.prompts ? (await ask('prompts/list')).prompts : []) {
    await ask('prompts/get', { name });
  }
}

/** The mock authorization servers show no page, and send the browser straight back. */
async function signIn(server: string): Promise<void> {
  const login = firewall.spawn(['login', server, '--no-browser']);
  const [stderr, exited] = [text(login.stderr), once(login, 'exit')];
  for await (const line of createInterface(login.stdout)) {
    if (line.startsWith('http')) {
      await (await fetch(line)).text();
    }
  }
  const [code] = await exited;
  if (code !== 0) {
    throw new Error(await stderr);
  }
}

function callOf({ name, inputSchema: { required = [], properties } }: Json): object {
  const valueOf = (key: string) => (properties[key].type === 'string' ? 'text' : 1);
  return {
    name,
    arguments: Object.fromEntries(required.map((key: string) => [key, valueOf(key)])),
  };
}

/** Accepts a form as it stands. */
function fillIn({ params }: Json): object {
  const fields = Object.entries<Json>(params.requestedSchema.properties);
  const content = Object.fromEntries(fields.map(([key, field]) => [key, field.default ?? true]));
  return { action: 'accept', content };
}
