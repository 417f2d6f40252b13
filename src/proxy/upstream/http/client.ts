import type { LimitsConfig } from '../../../config/schema.js';
import { CredentialError } from '../../../credentials/errors.js';
import { KeychainError } from '../../../credentials/keychain/keychain.js';
import { parseBearerChallenge } from '../../../credentials/oauth/challenge.js';
import type {
  BearerToken,
  OAuthProfileEvidence,
  TokenProvider,
} from '../../../credentials/oauth/token-provider.js';
import { RefusalError } from '../../../enforcement/refusal.js';
import { stringAt } from '../../../platform/json/values.js';
import {
  describeNetworkError,
  type HttpRequest,
  type HttpResponse,
  type NetworkClient,
} from '../../../platform/network/network.js';
import { BodyTooLargeError, readBodyText } from '../../../platform/network/read-body.js';
import type { TlsFiles } from '../../../platform/network/tls.js';
import type { Backpressure } from '../../backpressure.js';
import { isSameRequestId } from '../../rpc.js';
import type { McpMessage, McpResponse } from '../../wire/message.js';
import { parseMessage } from '../../wire/parse.js';
import {
  responseTooLargeError,
  refusedResponseError,
  UpstreamCredentialError,
  UpstreamError,
} from '../errors.js';

/** The token that the server rejected, and its replacement. */
const TOKENS_TO_TRY = 2;
/** Concurrent requests may replace the token again while this one is in flight. */
const MAX_TOKENS_TRIED = 4;

export const MAX_CONCURRENT_POSTS = 64;

const MAX_ERROR_BYTES = 1024 * 1024;
/** MCP 2025-11-25, Session Management, says 404. Servers based on the SDK's examples send 400. */
const STATUSES_OF_A_LOST_SESSION = [400, 404, 410];
const LOST_SESSION = new RegExp(
  [
    /\b(no valid|no|invalid|unknown|missing|expired|not find) (mcp[ -])?session\b/,
    /\bsession( id)?( \S+)? (is |has |was )?(not found|expired|terminated|invalid|unknown)/,
    /\bno transport found|\bserver not initialized/,
  ]
    .map(({ source }) => source)
    .join('|'),
  'i',
);
/** Method not found, invalid params, internal error: the server did process the request. */
const CODES_OF_A_READ_REQUEST: unknown[] = [-32601, -32602, -32603];

interface UpstreamHttpOptions {
  readonly server: string;
  readonly url: URL;
  /** The configured headers, with lower-case names. */
  readonly headers: Readonly<Record<string, string>>;
  readonly tls: TlsFiles | undefined;
  /** Absent for a server whose credential is among its headers. */
  readonly access: TokenProvider | undefined;
  /** Returns the header that asserts the user's identity. */
  readonly assertion?: () => Promise<Record<string, string>>;
  readonly network: NetworkClient;
  readonly backpressure: Backpressure;
  readonly limits: () => LimitsConfig;
}

export class UpstreamStatusError extends UpstreamError {
  constructor(
    server: string,
    readonly status: number,
  ) {
    const isAuthorization = status === 401 || status === 403;
    const hint = isAuthorization ? 'Check its credentials' : 'Check its "url"';
    super(server, status < 500 ? `answered HTTP ${status}. ${hint}` : `answered HTTP ${status}`);
  }
}

/** Sends HTTP requests to one server with its credentials, and names the server in errors. */
export class UpstreamHttpClient {
  /** Called with each request's authorization before it is sent. It throws to prevent the send. */
  checkAuthorization: ((authorization: OAuthProfileEvidence | null) => void) | undefined;

  constructor(readonly options: UpstreamHttpOptions) {}

  /** A request refused for its token has not run, so it is retried with a new token. */
  async fetch(request: HttpRequest, url = this.options.url): Promise<HttpResponse> {
    const { access } = this.options;
    let tokensTried = 0;
    for (;;) {
      const bearer = await this.bearer();
      const response = await this.send(request, url, bearer);
      const challenge = parseBearerChallenge(response.status, response.headers['www-authenticate']);
      if (!access || !challenge) {
        if (response.status < 300) {
          access?.accepted?.(bearer !== undefined);
        }
        return response;
      }
      tokensTried += bearer ? 1 : 0;
      const isLastTry = tokensTried >= TOKENS_TO_TRY;
      // Some servers decline a stream with a 401, whatever the token. Calls may work all the same.
      const isDeclined = request.method === 'DELETE' || (request.method === 'GET' && isLastTry);
      if (isDeclined || tokensTried === MAX_TOKENS_TRIED) {
        return response;
      }
      response.body.destroy();
      await access.handleChallenge(challenge, bearer, isLastTry).catch(this.rethrow);
    }
  }

  /** Fetches a well-known document. A 401 here does not cause a token refresh. */
  async fetchDocument(url: URL, signal: AbortSignal): Promise<HttpResponse> {
    const request = { method: 'GET', headers: { accept: 'application/json' }, signal } as const;
    return this.send(request, url, await this.bearer());
  }

  /** Describes the next request's token. `isDemanded` gets one even without a challenge. */
  async authorization(isDemanded: boolean): Promise<OAuthProfileEvidence | null> {
    const bearer = isDemanded
      ? await this.options.access?.requireToken().catch(this.rethrow)
      : await this.bearer();
    return bearer?.authorization ?? null;
  }

  toRefusal(
    error: unknown,
    what = 'closed the connection before its answer was complete',
  ): RefusalError {
    const { server } = this.options;
    if (error instanceof BodyTooLargeError) {
      return refusedResponseError(server, responseTooLargeError(error.limit));
    }
    if (error instanceof CredentialError || error instanceof KeychainError) {
      return new UpstreamCredentialError(server, error);
    }
    return error instanceof RefusalError
      ? error
      : new UpstreamError(server, `${what}: ${describeNetworkError(error)}`);
  }

  private async bearer(): Promise<BearerToken | undefined> {
    return this.options.access?.currentToken().catch(this.rethrow);
  }

  private async send(
    request: HttpRequest,
    url: URL,
    bearer: BearerToken | undefined,
  ): Promise<HttpResponse> {
    const { network, tls, assertion } = this.options;
    this.checkAuthorization?.(bearer?.authorization ?? null);
    const headers = Object.assign(
      {},
      this.options.headers,
      request.headers,
      assertion && (await assertion().catch(this.rethrow)),
    );
    if (bearer) {
      headers.authorization = `Bearer ${bearer.token}`;
    }
    try {
      return await network.fetch(url, { tls, ...request, headers });
    } catch (error) {
      // Only the origin is named: a path or a query may hold a key.
      throw this.toRefusal(error, `could not be reached at ${url.origin}`);
    }
  }

  private readonly rethrow = (error: unknown): never => {
    throw this.toRefusal(error, 'has no token');
  };
}

interface FailedPost {
  /** The JSON-RPC error in the body, if there is one. */
  readonly answer: McpResponse | undefined;
  /** Whether the server refused the message unprocessed, because its session has expired. */
  readonly isSessionLost: boolean;
}

/**
 * Reads an HTTP error. An expired session causes a retry, so an error that carries the request's
 * id, as a tool's own error would, counts as an expired session only if its message says so.
 */
export async function readHttpErrorResponse(
  { status, body }: HttpResponse,
  sent: McpMessage,
): Promise<FailedPost> {
  const text = await readBodyText(body, MAX_ERROR_BYTES).catch(() => '');
  const parsed = parseMessage(text);
  const response = parsed.kind === 'response' ? parsed : undefined;
  const answer = response?.error ? response : undefined;
  if (!STATUSES_OF_A_LOST_SESSION.includes(status)) {
    return { answer, isSessionLost: false };
  }
  const isAddressed = response && sent.kind === 'request' && isSameRequestId(response.id, sent.id);
  const code = answer?.error?.code;
  const isSessionLost = isAddressed
    ? !CODES_OF_A_READ_REQUEST.includes(code) &&
      LOST_SESSION.test(stringAt(answer?.error, 'message') ?? '')
    : code !== -32601 && (status !== 400 || LOST_SESSION.test(text));
  return { answer, isSessionLost };
}
