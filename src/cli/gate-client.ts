import type { Socket } from 'node:net';
import { Refusal } from '../enforcement/refusal.js';
import type { Home } from '../home/home.js';
import { VERSION } from '../home/version.js';
import { stringAt } from '../platform/json/values.js';
import { NO_VALUE_LIMITS } from '../proxy/wire/complexity.js';
import { onOneLine } from '../proxy/wire/json-text.js';
import { LineFramer } from '../proxy/wire/lines.js';
import {
  createNotification,
  createRequest,
  createResult,
  refusalResponse,
  type Message,
  type Request,
  type Response,
} from '../proxy/wire/message.js';
import { membersOf, parseFrame, type Invalid } from '../proxy/wire/parse.js';
import { connectAgent } from './shim/connect.js';

/** Resolves to a result. A refusal or any other JSON-RPC error rejects, with its message. */
export type Send = (request: Request) => Promise<Response>;

const INITIALIZE_PARAMS = JSON.stringify({
  protocolVersion: '2025-11-25',
  capabilities: {},
  clientInfo: { name: 'mcp-firewall', version: VERSION },
});

/** Talks to a server as the agent `cli`: through the gate, and into the log, like any other. */
export async function throughGate<T>(
  home: Home,
  server: string,
  use: (send: Send) => Promise<T>,
): Promise<T> {
  const socket = await connectAgent(home, { server, agent: 'cli', cwd: process.cwd() });
  try {
    const client = new GateClient(socket);
    await client.request(createRequest('initialize', INITIALIZE_PARAMS));
    client.write(createNotification('notifications/initialized'));
    return await use((request) => client.request(request));
  } finally {
    socket.destroy();
  }
}

/** An MCP client for one request at a time. It keeps messages as text, and so keeps their digits. */
class GateClient {
  private waiting: { id: string; resolve: (response: Response) => void } | undefined;
  private readonly closed: Promise<undefined>;

  constructor(private readonly socket: Socket) {
    const framer = new LineFramer(
      () => Infinity,
      (line) =>
        membersOf(parseFrame(line, NO_VALUE_LIMITS)).forEach((message) => this.receive(message)),
    );
    this.closed = new Promise((resolve) => {
      for (const event of ['end', 'error', 'close']) {
        socket.on(event, () => resolve(undefined));
      }
    });
    socket.on('data', (chunk: Buffer) => framer.push(chunk)).resume();
  }

  async request(request: Request): Promise<Response> {
    const answered = new Promise<Response>((resolve) => {
      this.waiting = { id: request.id, resolve };
    });
    this.write(request);
    const response = await Promise.race([answered, this.closed]);
    if (!response) {
      throw new Error('The daemon hung up before it answered. See "mcp-firewall status".');
    }
    if (response.error) {
      throw new Error(stringAt(response.error, 'message') ?? response.text);
    }
    return response;
  }

  write(message: Message): void {
    this.socket.write(`${onOneLine(message.text)}\n`);
  }

  private receive(message: Message | Invalid): void {
    if (message.kind === 'request') {
      this.write(answerServer(message));
    } else if (message.kind === 'invalid' && message.envelope.isResponse) {
      this.waiting?.resolve(refusalResponse(message.refusal));
    } else if (message.kind === 'response' && [this.waiting?.id, 'null'].includes(message.id)) {
      this.waiting?.resolve(message);
    }
  }
}

function answerServer({ id, method }: Request): Response {
  if (method === 'ping') {
    return createResult(id);
  }
  return refusalResponse(
    new Refusal('unknown-method', `The command line cannot answer ${method}.`),
    id,
  );
}
