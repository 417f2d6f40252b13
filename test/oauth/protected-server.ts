/** A scripted MCP server that wants a person's token. */
import type { IncomingMessage } from 'node:http';
import { textResult, toolsNamed, type ScriptedServer } from '../support/scripted-server.js';
import { serverOf, type Era } from '../support/stateless.js';
import type { Json } from '../support/transcript.js';

export const RESOURCE_METADATA = '/.well-known/oauth-protected-resource';

export interface Holder {
  readonly person: string;
  readonly scopes: string[];
}

export type TokenCheck = (token: string) => Holder | undefined | Promise<Holder | undefined>;

/** The tool `whoami` names the token's holder. A tool named `needs-S` needs the scope S. */
export class ProtectedServer {
  /** By path. A number is a status. */
  documents: Record<string, object | number>;
  challenge: string;
  /** Which requests need no token. */
  isOpen: (request: IncomingMessage, body: Json) => boolean = () => false;
  /** Which are refused whatever their token. */
  isBarred: (request: IncomingMessage, body: Json) => boolean = () => false;
  /** Awaited before a request is refused for its token. */
  beforeRefusing: (body: Json) => unknown = () => undefined;
  readonly refused: { method?: string; body: Json }[] = [];
  /** The token of the latest request that had one. */
  token = '';
  private readonly callers = new Map<unknown, Holder | undefined>();

  private constructor(
    readonly scripted: ScriptedServer,
    issuer: string,
  ) {
    const path = `${RESOURCE_METADATA}/mcp`;
    const document = {
      resource: this.url,
      authorization_servers: [issuer],
      scopes_supported: ['read'],
    };
    this.documents = { [path]: document };
    this.challenge = `Bearer resource_metadata="${this.origin}${path}"`;
  }

  static async start(
    issuer: string,
    check: TokenCheck,
    era: Era = 'old',
  ): Promise<ProtectedServer> {
    const scripted = await serverOf(era, 'http', {
      'tools/list': () => toolsNamed('whoami'),
      'tools/call': ({ id }) => textResult(server.callers.get(id)?.person ?? 'nobody'),
    });
    const server: ProtectedServer = new ProtectedServer(scripted, issuer);
    const serve = scripted.intercept;
    scripted.intercept = async (request, response, body) => {
      if (request.url !== '/mcp') {
        const document = server.documents[request.url ?? ''] ?? 404;
        return response
          .writeHead(typeof document === 'number' ? document : 200)
          .end(JSON.stringify(document));
      }
      const refusal = await server.judge(request, body, check);
      return refusal
        ? response.writeHead(refusal.status, { 'www-authenticate': refusal.challenge }).end()
        : serve?.(request, response, body);
    };
    return server;
  }

  get url(): string {
    return this.scripted.url;
  }

  get origin(): string {
    return new URL(this.url).origin;
  }

  /** Changes its own document. */
  describe(changes: object): void {
    Object.assign(this.documents[`${RESOURCE_METADATA}/mcp`]!, changes);
  }

  private async judge(request: IncomingMessage, body: Json, check: TokenCheck) {
    const token = request.headers.authorization?.replace('Bearer ', '');
    const holder = token === undefined ? undefined : await check(token);
    this.token = token ?? this.token;
    this.callers.set(body?.id, holder);
    if (this.isBarred(request, body) || !(holder || this.isOpen(request, body))) {
      this.refused.push({ method: request.method, body });
      await this.beforeRefusing(body);
      return { status: 401, challenge: this.challenge };
    }
    const needed = /^needs-(.+)/.exec(body?.params?.name ?? '')?.[1];
    return needed && !holder?.scopes.includes(needed)
      ? { status: 403, challenge: `Bearer error="insufficient_scope", scope="${needed}"` }
      : undefined;
  }
}
