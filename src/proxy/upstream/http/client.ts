import type { LimitsConfig } from '../../../config/schema.js';
import { CredentialError } from '../../../credentials/errors.js';
import { KeychainError } from '../../../credentials/keychain/keychain.js';
import { parseBearerChallenge } from '../../../credentials/oauth/challenge.js';
import type {
  TokenProvider,
  BearerToken,
  OAuthEvidence,
} from '../../../credentials/oauth/token-provider.js';
import { RefusalError } from '../../../enforcement/refusal.js';
import {
  describeNetworkError,
  type HttpRequest,
  type HttpResponse,
  type NetworkClient,
} from '../../../platform/network/network.js';
import { BodyTooLargeError } from '../../../platform/network/read-body.js';
import type { TlsFiles } from '../../../platform/network/tls.js';
import type { Backpressure } from '../../backpressure/backpressure.js';
import { UpstreamCredentialError, UpstreamError } from '../errors.js';
import { oversizeResponse } from '../transport.js';

/** The token that the server rejected, and its replacement. */
const TOKENS_TO_TRY = 2;
/** Concurrent requests may replace the token again while this one is in flight. */
const MAX_TOKENS_TRIED = 4;

export const MAX_CONCURRENT_POSTS = 64;

export interface UpstreamHttpOptions {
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
  checkAuthorization: ((authorization: OAuthEvidence | null) => void) | undefined;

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
  async authorization(isDemanded: boolean): Promise<OAuthEvidence | null> {
    const bearer = isDemanded
      ? await this.options.access?.requireToken().catch(this.rethrow)
      : await this.bearer();
    return bearer?.authorization ?? null;
  }

  toRefusal(error: unknown, what = 'broke off its answer'): RefusalError {
    const { server } = this.options;
    if (error instanceof BodyTooLargeError) {
      const { reason, message } = oversizeResponse({ isResponse: true }, error.limit).refusal;
      return new RefusalError(
        reason,
        `The answer of server "${server}" was not passed on. ${message}`,
      );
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
