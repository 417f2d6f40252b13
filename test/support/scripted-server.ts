/** An MCP server that says exactly what a test scripts, over either transport. */
import { randomUUID } from 'node:crypto';
import * as http from 'node:http';
import * as net from 'node:net';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { listen, type Listening } from './loopback.js';
import { toText, Transcript, type Json, type Received } from './transcript.js';

export const TRANSPORTS = ['stdio', 'http'] as const;
export type TransportName = (typeof TRANSPORTS)[number];

const RELAY = fileURLToPath(new URL('../fixtures/relay.js', import.meta.url));

export interface Exchange {
  /** Sends a message beside the request's answer. */
  send(message: string | object): void;
  /** Sends a request, and gives the agent's answer. */
  ask(method: string, params?: object): Promise<Received>;
  /** The socket behind stdout, or the HTTP response. */
  readonly raw: net.Socket | http.ServerResponse;
}

/** Gives the result, as an object or as JSON text; or nothing, to leave the request unanswered. */
export type Handler = (request: Received, exchange: Exchange) => unknown;
export type Script = Record<string, Handler | undefined>;

export function greeting(extra: object = {}): Handler {
  return ({ params }) => ({
    protocolVersion: params.protocolVersion,
    capabilities: { tools: {} },
    serverInfo: { name: 'scripted', version: '1' },
    ...extra,
  });
}

export function toolsNamed(...names: string[]): { tools: object[] } {
  return { tools: names.map((name) => ({ name, inputSchema: { type: 'object' } })) };
}

export function textResult(said: string): { content: object[] } {
  return { content: [{ type: 'text', text: said }] };
}

export async function startServer(transport: TransportName, script: Script = {}) {
  const server = new ScriptedServer(transport, script);
  await server.start();
  return server;
}

export class ScriptedServer extends Transcript {
  readonly script: Script;
  /** Each stdio process that was started. */
  readonly processes: { pid: number; cwd: string; env: Record<string, string> }[] = [];
  readonly httpRequests: http.IncomingMessage[] = [];
  readonly sessions = new Set<string>();
  /** Sees each HTTP request first, and says whether it has answered it. */
  intercept?: (request: http.IncomingMessage, response: http.ServerResponse, body: Json) => unknown;
  listening!: Listening;
  private readonly streams = new Set<Exchange['send']>();

  constructor(
    private readonly transport: TransportName,
    script: Script,
  ) {
    super();
    this.script = {
      initialize: greeting(),
      ping: () => ({}),
      'tools/list': () => toolsNamed('echo'),
      'tools/call': ({ params }) => textResult(`ran ${params.name}`),
      ...script,
    };
  }

  get url(): string {
    return `http://127.0.0.1:${this.listening.port}/mcp`;
  }

  /** Its entry under `servers`. */
  get config(): object {
    const args = [RELAY, String(this.listening.port)];
    return this.transport === 'http' ? { url: this.url } : { command: process.execPath, args };
  }

  get streamCount(): number {
    return this.streams.size;
  }

  async start(): Promise<void> {
    this.listening = await listen(
      this.transport === 'http'
        ? http.createServer((request, response) => void this.serveHttp(request, response))
        : net.createServer({ noDelay: true }, (socket) => this.serveStdio(socket)),
    );
  }

  /** Sends a message that belongs to no request, on every connection. */
  broadcast(message: string | object): void {
    this.streams.forEach((send) => send(message));
  }

  private serveStdio(socket: net.Socket): void {
    const send = (message: string | object) => void socket.write(`${toText(message)}\n`);
    this.streams.add(send);
    socket.on('close', () => this.streams.delete(send));
    const lines = createInterface({ input: socket }).on('error', () => undefined);
    lines.once('line', (first) => {
      this.processes.push(JSON.parse(first));
      lines.on('line', (line) => {
        // What comes at the end is half a line, from a relay that was ended as it wrote.
        if (!socket.readableEnded) {
          void this.answer(this.add(line), send, socket);
        }
      });
    });
  }

  private async serveHttp(request: http.IncomingMessage, response: http.ServerResponse) {
    this.httpRequests.push(request);
    const body = await text(request).catch(() => undefined);
    // Its sender was killed halfway.
    if (body === undefined) {
      return;
    }
    if (await this.intercept?.(request, response, body && JSON.parse(body))) {
      return;
    }
    const session = request.headers['mcp-session-id'] as string | undefined;
    const send = (message: string | object) => {
      if (!response.headersSent) {
        response.writeHead(200, { 'content-type': 'text/event-stream' });
      }
      response.write(`data: ${toText(message).replaceAll('\n', '\ndata: ')}\n\n`);
    };

    if (!request.url?.startsWith('/mcp') || (session && !this.sessions.has(session))) {
      const error = { code: -32001, message: 'Not found' };
      response.writeHead(404).end(toText({ id: null, error }));
    } else if (request.method === 'DELETE') {
      this.sessions.delete(session ?? '');
      response.end();
    } else if (request.method === 'GET') {
      response.writeHead(200, { 'content-type': 'text/event-stream' }).flushHeaders();
      this.streams.add(send);
      response.on('close', () => this.streams.delete(send));
    } else {
      const message = this.add(body);
      if (message.method === 'initialize') {
        const id = randomUUID();
        this.sessions.add(id);
        response.setHeader('mcp-session-id', id);
      }
      if (message.id === undefined || !message.method) {
        response.writeHead(202).end();
      }
      if (await this.answer(message, send, response)) {
        response.end();
      }
    }
  }

  private async answer(message: Received, send: Exchange['send'], raw: Exchange['raw']) {
    const ask = (method: string, params = {}) => {
      const id = randomUUID();
      send({ id, method, params });
      return this.waitFor((answer) => answer.id === id);
    };
    const handler = this.script[message.method];
    const result = await handler?.(message, { send, ask, raw });
    if (message.id === undefined || !message.method || (handler && result === undefined)) {
      return false;
    }
    const payload = handler
      ? `"result":${typeof result === 'string' ? result : JSON.stringify(result)}`
      : '"error":{"code":-32601,"message":"Method not found"}';
    send(`{"jsonrpc":"2.0","id":${JSON.stringify(message.id)},${payload}}`);
    return true;
  }
}
