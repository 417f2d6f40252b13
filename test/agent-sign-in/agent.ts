/** An agent that signs in: by hand, request by request, or with the SDK's OAuth client. */
import { createHash, randomBytes } from 'node:crypto';
import type { OAuthClientProvider } from '@modelcontextprotocol/sdk/client/auth.js';
import type {
  OAuthClientInformationMixed,
  OAuthTokens,
} from '@modelcontextprotocol/sdk/shared/auth.js';
import { expect } from 'vitest';
import type { ConsentAnswerBody } from '../../src/control/api.js';
import { ControlClient } from '../../src/control/client.js';
import type { TestFirewall } from '../support/firewall.js';
import { initializeParams } from '../support/raw-agent.js';
import { toText, type Json } from '../support/transcript.js';

/** Nothing follows a redirect to it. */
export const CALLBACK = 'http://127.0.0.1:1/callback';

type Fields = Record<string, string | undefined>;

export function originOf(firewall: TestFirewall): string {
  return `http://127.0.0.1:${firewall.port}`;
}

export function visit(url: string | URL, headers?: Record<string, string>): Promise<Response> {
  return fetch(url, { redirect: 'manual', headers });
}

export function locationOf(response: Response): URL {
  expect(response.status).toBe(303);
  return new URL(response.headers.get('location')!, response.url);
}

/** Opens an authorization URL as a browser would, and gives the page on which it waits. */
export async function openPrompt(url: string | URL) {
  const page = locationOf(await visit(url));
  const html = await (await visit(page)).text();
  return { page, html, code: /class="code">([A-Z-]+)/.exec(html)![1]! };
}

/** The same, with a person's answer. Gives the address to which the browser is sent back. */
export async function consent(
  firewall: TestFirewall,
  url: string | URL,
  answer: ConsentAnswerBody = { decision: 'allow' },
): Promise<URL> {
  const { page, code } = await openPrompt(url);
  await new ControlClient(firewall.home).answerConsent(code, { via: 'window', ...answer });
  return locationOf(await visit(page));
}

export async function statusWith(url: string, token: string): Promise<number> {
  const response = await fetch(url, {
    method: 'POST',
    headers: { authorization: `Bearer ${token}` },
    body: toText({ id: 1, method: 'initialize', params: initializeParams() }),
  });
  await response.text();
  return response.status;
}

export async function register(firewall: TestFirewall, metadata: object = {}) {
  const response = await fetch(`${originOf(firewall)}/oauth/register`, {
    method: 'POST',
    body: JSON.stringify({ client_name: 'Test Agent', redirect_uris: [CALLBACK], ...metadata }),
  });
  return { status: response.status, body: (await response.json().catch(() => ({}))) as Json };
}

export class Applicant {
  readonly verifier = randomBytes(32).toString('base64url');

  constructor(
    readonly firewall: TestFirewall,
    readonly id: string,
  ) {}

  static async register(firewall: TestFirewall, metadata?: object): Promise<Applicant> {
    return new Applicant(firewall, (await register(firewall, metadata)).body.client_id);
  }

  url(changes: Fields = {}): string {
    const query = encode({
      response_type: 'code',
      client_id: this.id,
      redirect_uri: CALLBACK,
      state: 'a state',
      code_challenge: createHash('sha256').update(this.verifier).digest('base64url'),
      code_challenge_method: 'S256',
      resource: this.firewall.url('up'),
      ...changes,
    });
    return `${originOf(this.firewall)}/oauth/authorize?${query}`;
  }

  async code(changes?: Fields, answer?: ConsentAnswerBody): Promise<string> {
    return (await consent(this.firewall, this.url(changes), answer)).searchParams.get('code')!;
  }

  exchange(code: string, changes?: Fields) {
    const fields = { code, code_verifier: this.verifier, redirect_uri: CALLBACK, ...changes };
    return this.post('token', { grant_type: 'authorization_code', ...fields });
  }

  async signIn(changes?: Fields, answer?: ConsentAnswerBody): Promise<Required<OAuthTokens>> {
    return (await this.exchange(await this.code(changes, answer))).body;
  }

  refresh(token: string, changes?: Fields) {
    return this.post('token', { grant_type: 'refresh_token', refresh_token: token, ...changes });
  }

  async post(endpoint: string, fields: Fields): Promise<{ status: number; body: Json }> {
    const response = await fetch(`${originOf(this.firewall)}/oauth/${endpoint}`, {
      method: 'POST',
      body: encode({ client_id: this.id, ...fields }),
    });
    return { status: response.status, body: await response.json() };
  }
}

function encode(fields: Fields): URLSearchParams {
  const given = Object.entries(fields).filter((pair): pair is [string, string] => !!pair[1]);
  return new URLSearchParams(given);
}

/** What an app gives the SDK's client to keep its state in. */
export class MemoryProvider implements OAuthClientProvider {
  authorizationUrl: URL | undefined;
  private client: OAuthClientInformationMixed | undefined;
  private held: OAuthTokens | undefined;
  private verifier = '';

  constructor(
    readonly redirectUrl = CALLBACK,
    readonly clientMetadataUrl?: string,
  ) {}

  get clientMetadata() {
    return { client_name: 'SDK Agent (up)', redirect_uris: [this.redirectUrl] };
  }

  clientInformation = () => this.client;
  saveClientInformation = (client: OAuthClientInformationMixed) => void (this.client = client);
  tokens = () => this.held;
  saveTokens = (tokens: OAuthTokens) => void (this.held = tokens);
  codeVerifier = () => this.verifier;
  saveCodeVerifier = (verifier: string) => void (this.verifier = verifier);
  redirectToAuthorization = (url: URL) => void (this.authorizationUrl = url);
}
