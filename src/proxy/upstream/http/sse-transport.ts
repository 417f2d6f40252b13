import { within } from '../../rpc/cancellation.js';
import type { Message } from '../../wire/message.js';
import { parseText } from '../../wire/parse.js';
import { ServerFailure, SessionExpired } from '../failure.js';
import type { Receiver, Transport } from '../transport.js';
import { isEventStream, readEvents } from './body.js';
import { HttpStatusFailure, MAX_POSTS, type HttpClient } from './client.js';
import { readFailedPost } from './failed-post.js';

const ENDPOINT_WAIT_MS = 5000;

/**
 * The HTTP+SSE transport of 2024-11-05: one stream carries all that the server sends, and names
 * the URL to post to. The stream is the session, so when it ends the connection does.
 */
export class SseTransport implements Transport {
  readonly hasStreams = false;
  readonly maxPosts = MAX_POSTS;
  private readonly lifetime = new AbortController();
  private readonly endpoint: Promise<URL | undefined>;

  constructor(
    private readonly client: HttpClient,
    private readonly receiver: Receiver,
  ) {
    const named = new Promise<URL>((resolve) => {
      this.listen(resolve).catch((error: unknown) => {
        receiver.close(client.explain(error, 'broke off its event stream'));
      });
    });
    this.endpoint = within(ENDPOINT_WAIT_MS, named);
  }

  async send(message: Message): Promise<void> {
    const { server } = this.client.options;
    const endpoint = await this.endpoint;
    if (!endpoint) {
      throw new ServerFailure(server, 'named no endpoint on its event stream');
    }
    const headers = { 'content-type': 'application/json' };
    const { signal } = this.lifetime;
    const request = { method: 'POST', headers, body: message.text, signal } as const;
    const response = await this.client.fetch(request, endpoint).catch((error: unknown) => {
      // The stream may be dead too, with nothing to show it.
      this.receiver.retire();
      throw error;
    });
    if (response.status < 300) {
      response.body.resume();
      return;
    }
    if ((await readFailedPost(response, message)).isSessionLost) {
      this.receiver.retire();
      throw new SessionExpired(server);
    }
    throw new HttpStatusFailure(server, response.status);
  }

  close(): void {
    this.lifetime.abort();
  }

  private async listen(onEndpoint: (url: URL) => void): Promise<never> {
    const { server, url, limits, brake } = this.client.options;
    const headers = { accept: 'text/event-stream' };
    const response = await this.client.fetch({
      method: 'GET',
      headers,
      signal: this.lifetime.signal,
    });
    if (response.status !== 200 || !isEventStream(response)) {
      throw new HttpStatusFailure(server, response.status);
    }
    let first: string | undefined;
    await readEvents(response.body, limits().max_response_bytes, brake, {
      onEvent: (type, data) => {
        if (type === 'message') {
          this.receiver.receive(parseText(data, limits()));
        } else if (type === 'endpoint') {
          const endpoint = new URL(data.trim(), url);
          if (endpoint.origin !== url.origin) {
            throw new ServerFailure(
              server,
              `named an endpoint of another origin, ${endpoint.origin}`,
            );
          }
          // Another endpoint is another session, which has had no handshake.
          if ((first ??= endpoint.href) !== endpoint.href) {
            throw new ServerFailure(server, 'started a new session');
          }
          onEndpoint(endpoint);
        }
      },
    });
    throw new ServerFailure(server, 'closed its event stream');
  }
}
