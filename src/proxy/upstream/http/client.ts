import type { HttpRequest, HttpResponse, Network } from '../../../network/network.js';
import { BodyTooLarge } from '../../../network/read-text.js';
import { messageOf, Refusal } from '../../wire/refusal.js';
import { ServerFailure } from '../failure.js';
import { oversize } from '../transport.js';

export interface HttpOptions {
  readonly server: string;
  readonly url: URL;
  /** The configured headers, with lower-case names. */
  readonly headers: Readonly<Record<string, string>>;
  readonly network: Network;
  readonly maxBytes: () => number;
}

export class HttpStatusFailure extends ServerFailure {
  constructor(
    server: string,
    readonly status: number,
  ) {
    const isAuthorization = status === 401 || status === 403;
    const hint = isAuthorization ? 'Check the credentials in its "headers"' : 'Check its "url"';
    super(server, status < 500 ? `answered HTTP ${status}. ${hint}` : `answered HTTP ${status}`);
  }
}

/** HTTP requests to one server, with its credentials and with errors that name it. */
export class HttpClient {
  constructor(readonly options: HttpOptions) {}

  async fetch(request: HttpRequest, url = this.options.url): Promise<HttpResponse> {
    const headers = { ...this.options.headers, ...request.headers };
    try {
      return await this.options.network.fetch(url, { ...request, headers });
    } catch (error) {
      // Only the origin is named: a path or a query may hold a key.
      throw this.explain(error, `could not be reached at ${url.origin}`);
    }
  }

  explain(error: unknown, what = 'broke off its answer'): Refusal {
    const { server } = this.options;
    if (error instanceof BodyTooLarge) {
      const { reason, message } = oversize({ isResponse: true }, error.limit).refusal;
      return new Refusal(reason, `The answer of server "${server}" was not passed on. ${message}`);
    }
    return error instanceof Refusal
      ? error
      : new ServerFailure(server, `${what}: ${causeOf(error)}`);
  }
}

/** A host with several addresses fails with an AggregateError, whose own message is blank. */
function causeOf(error: unknown): string {
  return messageOf(error instanceof AggregateError ? error.errors[0] : error);
}
