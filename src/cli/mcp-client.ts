import type { Socket } from 'node:net';
import { RefusalError } from '../enforcement/refusal.js';
import type { HomePaths } from '../platform/home/home.js';
import { VERSION } from '../platform/home/version.js';
import { toSingleLineJson } from '../platform/json/json-text.js';
import { stringAt } from '../platform/json/values.js';
import { NO_VALUE_LIMITS } from '../proxy/wire/complexity.js';
import { LineFramer } from '../proxy/wire/lines.js';
import {
  createNotification,
  createRequest,
  createResponse,
  toRpcErrorResponse,
  type McpMessage,
  type McpRequest,
  type McpResponse,
} from '../proxy/wire/message.js';
import { frameMessages, parseFrame, type InvalidMessage } from '../proxy/wire/parse.js';
import { connectOrStartDaemon } from './shim/connect.js';

/** Resolves to a result. A refusal or any other JSON-RPC error rejects, with its message. */
type SendMcpRequest = (request: McpRequest) => Promise<McpResponse>;

const INITIALIZE_PARAMS = JSON.stringify({
  protocolVersion: '2025-11-25',
  capabilities: {},
  clientInfo: { name: 'mcp-firewall', version: VERSION },
});

/** Opens a session with a server as the agent `cli`, which is checked and audited like others. */
export async function withMcpSession<T>(
  home: HomePaths,
  server: string,
  use: (send: SendMcpRequest) => Promise<T>,
): Promise<T> {
  const socket = await connectOrStartDaemon(home, { server, agent: 'cli', cwd: process.cwd() });
  try {
    const client = new RawMcpClient(socket);
    await client.request(createRequest('initialize', INITIALIZE_PARAMS));
    client.write(createNotification('notifications/initialized'));
    return await use((request) => client.request(request));
  } finally {
    socket.destroy();
  }
}

/** An MCP client for one request at a time. It keeps messages as text, so large numbers stay exact. */
class RawMcpClient {
  private waiting: { id: string; resolve: (response: McpResponse) => void } | undefined;
  private readonly closed: Promise<undefined>;

  constructor(private readonly socket: Socket) {
    const framer = new LineFramer(
      () => Infinity,
      (line) =>
        frameMessages(parseFrame(line, NO_VALUE_LIMITS)).forEach((message) =>
          this.receive(message),
        ),
    );
    this.closed = new Promise((resolve) => {
      for (const event of ['end', 'error', 'close']) {
        socket.on(event, () => resolve(undefined));
      }
    });
    socket.on('data', (chunk: Buffer) => framer.push(chunk)).resume();
  }

  async request(request: McpRequest): Promise<McpResponse> {
    const answered = new Promise<McpResponse>((resolve) => {
      this.waiting = { id: request.id, resolve };
    });
    this.write(request);
    const response = await Promise.race([answered, this.closed]);
    if (!response) {
      throw new Error(
        'The daemon closed the connection before it answered. See "mcp-firewall status".',
      );
    }
    if (response.error) {
      throw new Error(stringAt(response.error, 'message') ?? response.text);
    }
    return response;
  }

  write(message: McpMessage): void {
    this.socket.write(`${toSingleLineJson(message.text)}\n`);
  }

  private receive(message: McpMessage | InvalidMessage): void {
    if (message.kind === 'request') {
      this.write(answerServer(message));
    } else if (message.kind === 'invalid' && message.envelope.isResponse) {
      this.waiting?.resolve(toRpcErrorResponse(message.refusal));
    } else if (message.kind === 'response' && [this.waiting?.id, 'null'].includes(message.id)) {
      this.waiting?.resolve(message);
    }
  }
}

function answerServer({ id, method }: McpRequest): McpResponse {
  if (method === 'ping') {
    return createResponse(id);
  }
  const refusal = new RefusalError('unknown-method', `The command line cannot answer ${method}.`);
  return toRpcErrorResponse(refusal, id);
}
