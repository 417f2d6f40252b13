import { waitAtMost } from '../../rpc.js';
import type { McpMessage } from '../../wire/message.js';
import { parseMessage } from '../../wire/parse.js';
import { SessionExpiredError, UpstreamError } from '../errors.js';
import type { TransportReceiver, UpstreamTransport } from '../transport.js';
import {
  MAX_CONCURRENT_POSTS,
  readHttpErrorResponse,
  UpstreamStatusError,
  type UpstreamHttpClient,
} from './client.js';
import { isEventStream, readSseEvents } from './server-stream.js';

const ENDPOINT_WAIT_MS = 5000;

/**
 * The HTTP+SSE transport of MCP 2024-11-05. One stream carries all the server's messages, and its
 * `endpoint` event names the URL to post to. The session ends when the stream does.
 */
export class SseTransport implements UpstreamTransport {
  readonly hasStreams = false;
  readonly maxPosts = MAX_CONCURRENT_POSTS;
  private readonly lifetime = new AbortController();
  private readonly endpoint: Promise<URL | undefined>;

  constructor(
    private readonly client: UpstreamHttpClient,
    private readonly receiver: TransportReceiver,
  ) {
    const named = new Promise<URL>((resolve) => {
      this.listen(resolve).catch((error: unknown) => {
        receiver.close(client.toRefusal(error, 'closed its event stream unexpectedly'));
      });
    });
    this.endpoint = waitAtMost(ENDPOINT_WAIT_MS, named);
  }

  async send(message: McpMessage): Promise<void> {
    const { server } = this.client.options;
    const endpoint = await this.endpoint;
    if (!endpoint) {
      throw new UpstreamError(server, 'named no endpoint on its event stream');
    }
    const headers = { 'content-type': 'application/json' };
    const { signal } = this.lifetime;
    const request = { method: 'POST', headers, body: message.text, signal } as const;
    const response = await this.client.fetch(request, endpoint).catch((error: unknown) => {
      // The event stream may be dead too, without having reported an error.
      this.receiver.retire();
      throw error;
    });
    if (response.status < 300) {
      response.body.resume();
      return;
    }
    if ((await readHttpErrorResponse(response, message)).isSessionLost) {
      this.receiver.retire();
      throw new SessionExpiredError(server);
    }
    throw new UpstreamStatusError(server, response.status);
  }

  close(): void {
    this.lifetime.abort();
  }

  private async listen(onEndpoint: (url: URL) => void): Promise<never> {
    const { server, url, limits, backpressure } = this.client.options;
    const headers = { accept: 'text/event-stream' };
    const { signal } = this.lifetime;
    const response = await this.client.fetch({ method: 'GET', headers, signal });
    if (response.status !== 200 || !isEventStream(response)) {
      throw new UpstreamStatusError(server, response.status);
    }
    let first: string | undefined;
    await readSseEvents(response.body, limits().max_response_bytes, backpressure, {
      onEvent: (type, data) => {
        if (type === 'message') {
          this.receiver.receive(parseMessage(data, limits()));
        } else if (type === 'endpoint') {
          const endpoint = new URL(data.trim(), url);
          if (endpoint.origin !== url.origin) {
            const cause = `named an endpoint of another origin, ${endpoint.origin}`;
            throw new UpstreamError(server, cause);
          }
          // A different endpoint is a new session, which has had no handshake or profile check.
          if ((first ??= endpoint.href) !== endpoint.href) {
            throw new UpstreamError(server, 'started a new session');
          }
          onEndpoint(endpoint);
        }
      },
    });
    throw new UpstreamError(server, 'closed its event stream');
  }
}
