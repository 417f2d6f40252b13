/** A scripted authorization server, and a way to put a scripted MCP server behind any issuer. */
import { randomUUID } from 'node:crypto';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { text } from 'node:stream/consumers';
import { listen } from '../support/loopback.js';
import type { ScriptedServer } from '../support/scripted-server.js';
import type { Json } from '../support/transcript.js';

export interface Issuer {
  readonly url: string;
  /** The tokens that are good, each with its scopes. */
  readonly tokens: Map<string, string[]>;
}

export class TokenIssuer implements Issuer {
  url = '';
  readonly tokens = new Map<string, string[]>();
  /** The form of each token request. */
  readonly requests: Record<string, string>[] = [];
  /** Added to its metadata. */
  metadata: object = {};
  /** Added to each token reply. */
  reply: (form: Record<string, string>) => object = () => ({});

  static async start(): Promise<TokenIssuer> {
    const issuer = new TokenIssuer();
    const server = createServer((request, response) => void issuer.serve(request, response));
    issuer.url = `http://127.0.0.1:${(await listen(server)).port}`;
    return issuer;
  }

  private async serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { pathname, searchParams } = new URL(request.url ?? '', this.url);
    if (pathname === '/authorize') {
      const location = `${searchParams.get('redirect_uri')}?code=granted&state=${searchParams.get('state')}`;
      response.writeHead(302, { location }).end();
    } else if (pathname === '/token') {
      const reply = this.issue(Object.fromEntries(new URLSearchParams(await text(request))));
      response.writeHead(reply.error ? 400 : 200).end(JSON.stringify(reply));
    } else {
      const metadata = {
        issuer: this.url,
        authorization_endpoint: `${this.url}/authorize`,
        token_endpoint: `${this.url}/token`,
        code_challenge_methods_supported: ['S256'],
      };
      response.end(JSON.stringify({ ...metadata, ...this.metadata }));
    }
  }

  private issue(form: Record<string, string>): Json {
    this.requests.push(form);
    const reply: Json = { access_token: randomUUID(), scope: form.scope, ...this.reply(form) };
    if (reply.error) {
      return { error: reply.error, error_description: reply.error_description };
    }
    this.tokens.set(reply.access_token, reply.scope?.split(' ') ?? []);
    return reply;
  }
}

export interface Protection {
  issuer: Issuer;
  /** Whether it serves requests without a token too. */
  isOpen?: boolean;
}

/** The server wants a token of the issuer's, and for a tool named `needs-S` the scope S. */
export function protect(server: ScriptedServer, issuer: Issuer): Protection {
  const protection: Protection = { issuer };
  server.intercept = ({ url = '', headers }, response, body) => {
    if (url.startsWith('/.well-known/oauth-protected-resource')) {
      const document = { resource: server.url, authorization_servers: [protection.issuer.url] };
      return response.end(JSON.stringify({ ...document, scopes_supported: ['read'] }));
    }
    if (url !== '/mcp' || protection.isOpen) {
      return false;
    }
    const scopes = protection.issuer.tokens.get(tokenIn(headers) ?? '');
    const needed = /^needs-(.+)/.exec(body?.params?.name ?? '')?.[1];
    if (!scopes) {
      return response.writeHead(401, { 'www-authenticate': 'Bearer' }).end();
    }
    const stepUp = { 'www-authenticate': `Bearer error="insufficient_scope", scope="${needed}"` };
    return needed && !scopes.includes(needed) && response.writeHead(403, stepUp).end();
  };
  return protection;
}

/** Each token that the server has been shown, in order. */
export function tokensShownTo({ httpRequests }: ScriptedServer): string[] {
  return [...new Set(httpRequests.flatMap(({ headers }) => tokenIn(headers) ?? []))];
}

function tokenIn({ authorization }: IncomingMessage['headers']): string | undefined {
  return authorization?.replace('Bearer ', '');
}
