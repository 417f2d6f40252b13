import { createHash, timingSafeEqual } from 'node:crypto';
import type { Socket } from 'node:net';
import { z } from 'zod';
import type { LimitsConfig } from '../../config/schema.js';
import { RefusalError } from '../../enforcement/refusal.js';
import { toSingleLineJson } from '../../platform/json/json-text.js';
import { parseJsonOrUndefined } from '../../platform/json/values.js';
import { LineReader } from '../backpressure.js';
import { writeLine, type MessageFrame } from '../wire/lines.js';
import { toRpcErrorResponse, type McpNotification, type McpRequest } from '../wire/message.js';
import { parseFrame } from '../wire/parse.js';
import type { ShimAck, ShimHello } from '../wire/shim-hello.js';
import type { ConnectionRegistry } from './connection-registry.js';
import type { AgentConnection, SendToAgent } from './connection.js';

const MAX_HELLO_BYTES = 64 * 1024;
/** Each message counts as at least this many bytes, since even a short one causes a reply. */
const MIN_MESSAGE_BYTES = 1024;

const helloSchema: z.ZodType<ShimHello> = z.object({
  key: z.string(),
  server: z.string().optional(),
  agent: z.string().optional(),
  cwd: z.string(),
});

/** Serves one shim's socket: a `ShimHello`, then one MCP message on each line. */
export function serveShim(
  socket: Socket,
  key: string,
  { registry, limits }: { registry: ConnectionRegistry; limits: () => LimitsConfig },
): void {
  let connection: AgentConnection | undefined;
  /** Bytes that the agent has sent since it fell behind with reading. Unset while it keeps up. */
  let sentBehind: number | undefined;

  const write = (message: { text: string } | undefined): void => {
    if (message && socket.writable) {
      writeLine(socket, toSingleLineJson(message.text));
      if (socket.writableNeedDrain && socket.writableLength > limits().max_unread_bytes) {
        sentBehind ??= 0;
        connection?.options.caller.backpressure.server.pause(socket);
      }
    }
  };
  const acknowledge = (answer: ShimAck): void => write({ text: JSON.stringify(answer) });

  // The SDK's client disconnects above this size. `ServerProxy` applies the limit to responses.
  const send: SendToAgent = (message) => {
    const limit = limits().max_stdio_response_bytes;
    if (message.text.length * 3 < limit || Buffer.byteLength(message.text) < limit) {
      write(message);
    } else if (connection) {
      refuseOversize(message, connection, limit);
    }
  };

  const handleHello = (frame: MessageFrame): void => {
    let hello: ShimHello | undefined;
    try {
      hello = readHello(frame, key);
      const credentials = { transport: 'stdio', name: hello.agent, project: hello.cwd } as const;
      connection = registry.connect(credentials, hello.server, send);
      acknowledge({ maxRequestBytes: limits().max_request_bytes });
    } catch (error) {
      const refusal = RefusalError.from(error);
      const credentials = { transport: 'stdio', name: hello?.agent } as const;
      void registry.recordRefusal(credentials, { server: hello?.server }, refusal);
      acknowledge({ error: refusal.message });
      socket.end();
    }
  };

  const answer = async (open: AgentConnection, frame: MessageFrame): Promise<void> => {
    // Keep reading for a while, so that cancellations get through, but bound the unread replies.
    if (sentBehind !== undefined) {
      sentBehind += Math.max(Buffer.isBuffer(frame) ? frame.length : 0, MIN_MESSAGE_BYTES);
      if (sentBehind > limits().max_unread_bytes) {
        open.options.caller.backpressure.agent.pause(socket);
      }
    }
    write(await open.handle(parseFrame(frame, limits())));
  };

  const reader = new LineReader(socket, {
    limit: () => (connection ? limits().max_request_bytes : MAX_HELLO_BYTES),
    isJson: true,
    backpressure: () => connection?.options.caller.backpressure.agent,
    onLine: (frame) => {
      if (connection) {
        // After an internal error, closing the socket makes the shim fail the requests in flight.
        answer(connection, frame).catch(() => socket.destroy());
      } else if (socket.writable) {
        handleHello(frame);
      }
    },
  });
  socket.on('drain', () => {
    sentBehind = undefined;
    connection?.options.caller.backpressure.server.resume(socket);
    connection?.options.caller.backpressure.agent.resume(socket);
  });
  socket.on('error', () => socket.destroy());
  socket.on('close', () => {
    reader.drain();
    connection?.abandon();
  });
}

function refuseOversize(
  message: McpRequest | McpNotification,
  connection: AgentConnection,
  limit: number,
): void {
  const refusal = new RefusalError(
    'message-too-large',
    `The message is larger than ${limit} bytes, which would end a stdio connection. ` +
      'The user can raise limits.max_stdio_response_bytes.',
  );
  const { auditor, server } = connection.options;
  void auditor.rejected({ server, from: 'server', method: message.method }, refusal);
  if (message.kind === 'request') {
    void connection.handle(toRpcErrorResponse(refusal, message.id));
  }
}

function readHello(frame: MessageFrame, key: string): ShimHello {
  const text = Buffer.isBuffer(frame) ? frame.toString() : '';
  const hello = helloSchema.safeParse(parseJsonOrUndefined(text)).data;
  if (!hello || !timingSafeEqual(digest(hello.key), digest(key))) {
    throw new RefusalError('token-invalid', 'Only "mcp-firewall stdio" can use this socket.');
  }
  return hello;
}

function digest(text: string): Buffer {
  return createHash('sha256').update(text).digest();
}
