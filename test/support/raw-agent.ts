/** An agent that sends exactly what a test writes, over either transport. */
import type { ChildProcessWithoutNullStreams } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { createInterface } from 'node:readline';
import { createParser } from 'eventsource-parser';
import { onTestFinished } from 'vitest';
import { abandonable } from './abandon.js';
import type { TestFirewall } from './firewall.js';
import type { TransportName } from './scripted-server.js';
import { toText, Transcript, type Received } from './transcript.js';

export interface AgentOptions {
  readonly name?: string;
  readonly token?: string;
  readonly cwd?: string;
}

export abstract class RawAgent extends Transcript {
  abstract send(message: string | object): Promise<unknown>;

  /** Sends a request and gives its answer. */
  request(method: string, params?: object): Promise<Received> {
    const id = randomUUID();
    void this.send({ id, method, params });
    return this.answerTo(id);
  }

  answerTo(id: unknown): Promise<Received> {
    return this.waitFor((message) => message.id === id && !message.method);
  }

  call(name: string, args: object = {}): Promise<Received> {
    return this.request('tools/call', { name, arguments: args });
  }

  async toolNames(): Promise<string[]> {
    const { result } = await this.request('tools/list');
    return result.tools.map(({ name }: { name: string }) => name);
  }

  async initialize(params: object = {}): Promise<Received> {
    const answer = await this.request('initialize', initializeParams(params));
    if (answer.result) {
      await this.send({ method: 'notifications/initialized' });
    }
    return answer;
  }
}

export function initializeParams(extra: object = {}): object {
  const clientInfo = { name: 'raw', version: '1' };
  return { protocolVersion: '2025-11-25', capabilities: {}, clientInfo, ...extra };
}

export class ShimAgent extends RawAgent {
  readonly process: ChildProcessWithoutNullStreams;

  constructor(firewall: TestFirewall, server?: string, { name, cwd }: AgentOptions = {}) {
    super();
    const args = ['stdio', ...(server ? [server] : []), ...(name ? ['--agent', name] : [])];
    this.process = firewall.spawn(args, { cwd });
    const { stdout } = this.process;
    // What comes at the end is half a line, from a shim that was killed as it wrote.
    createInterface({ input: stdout }).on('line', (line) => stdout.readableEnded || this.add(line));
  }

  async send(message: string | object): Promise<void> {
    this.process.stdin.write(`${toText(message)}\n`);
  }
}

export class HttpAgent extends RawAgent {
  readonly headers: Record<string, string>;
  /** The id of the last event on any stream. */
  lastEventId: string | undefined;
  private readonly lifetime = new AbortController();

  constructor(
    readonly url: string,
    token: string,
  ) {
    super();
    this.headers = {
      authorization: `Bearer ${token}`,
      accept: 'application/json, text/event-stream',
      'content-type': 'application/json',
    };
    onTestFinished(() => this.lifetime.abort());
  }

  /** Resolves when the headers have come. The body is read into the transcript. */
  async send(message: string | object, init: RequestInit = {}) {
    return this.fetch({ method: 'POST', body: toText(message), ...init });
  }

  /** Opens the stream for what belongs to no request. */
  listen(init: RequestInit = {}) {
    return this.fetch({ method: 'GET', ...init });
  }

  async fetch(init: RequestInit): Promise<Response & { ended: Promise<unknown> }> {
    const headers = { ...this.headers, ...init.headers };
    const response = await abandonable(
      fetch(this.url, { signal: this.lifetime.signal, ...init, headers }),
    );
    const session = response.headers.get('mcp-session-id');
    if (session) {
      this.headers['mcp-session-id'] = session;
    }
    return Object.assign(response, { ended: this.read(response).catch(() => undefined) });
  }

  private async read(response: Response): Promise<void> {
    if (response.headers.get('content-type') !== 'text/event-stream') {
      const body = await response.text();
      return body && this.add(body);
    }
    const parser = createParser({
      onEvent: ({ id, data }) => {
        this.lastEventId = id ?? this.lastEventId;
        return data && this.add(data);
      },
    });
    for await (const chunk of response.body!.pipeThrough(new TextDecoderStream())) {
      parser.feed(chunk);
    }
  }
}

export async function openHttpAgent(
  firewall: TestFirewall,
  server?: string,
  { name = `agent-${randomUUID()}`, token }: AgentOptions = {},
): Promise<HttpAgent> {
  return new HttpAgent(firewall.url(server), token ?? (await firewall.addAgent(name)));
}

/** An agent that has sent nothing yet. */
export async function openAgent(
  firewall: TestFirewall,
  transport: TransportName,
  server?: string,
  options?: AgentOptions,
): Promise<RawAgent> {
  return transport === 'http'
    ? openHttpAgent(firewall, server, options)
    : new ShimAgent(firewall, server, options);
}

/** An agent whose session is open. */
export async function connectAgent(...args: Parameters<typeof openAgent>): Promise<RawAgent> {
  const agent = await openAgent(...args);
  const { error } = await agent.initialize();
  if (error) {
    throw new Error(error.message);
  }
  if (agent instanceof HttpAgent) {
    await agent.listen();
  }
  return agent;
}
