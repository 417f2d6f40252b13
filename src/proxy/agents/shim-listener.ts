import { createHash, timingSafeEqual } from 'node:crypto';
import type { Socket } from 'node:net';
import { z } from 'zod';
import type { Limits } from '../../config/schema.js';
import type { Hello, Welcome } from '../wire/hello.js';
import { onOneLine } from '../wire/json-text.js';
import { LineFramer, type Frame } from '../wire/lines.js';
import { parseFrame } from '../wire/parse.js';
import { Refusal } from '../wire/refusal.js';
import type { AgentConnection } from './connection.js';
import type { Switchboard } from './switchboard.js';

const MAX_HELLO_BYTES = 64 * 1024;

const helloSchema: z.ZodType<Hello> = z.object({
  key: z.string(),
  server: z.string().optional(),
  agent: z.string().optional(),
  cwd: z.string(),
});

export interface ShimServices {
  readonly switchboard: Switchboard;
  readonly limits: () => Limits;
}

/** Serves one shim: a hello, then MCP messages, one to a line. */
export function serveShim(
  socket: Socket,
  key: string,
  { switchboard, limits }: ShimServices,
): void {
  let connection: AgentConnection | undefined;

  const write = (message: { text: string } | undefined): void => {
    if (message && socket.writable) {
      socket.write(`${onOneLine(message.text)}\n`);
    }
  };
  const welcome = (answer: Welcome): void => write({ text: JSON.stringify(answer) });

  const greet = (frame: Frame): void => {
    let hello: Hello | undefined;
    try {
      hello = readHello(frame, key);
      const credentials = { transport: 'stdio', name: hello.agent, project: hello.cwd } as const;
      connection = switchboard.connect(credentials, hello.server, write);
      welcome({});
    } catch (error) {
      const refusal = Refusal.from(error);
      const credentials = { transport: 'stdio', name: hello?.agent } as const;
      void switchboard.turnAway(credentials, { server: hello?.server }, refusal);
      welcome({ error: refusal.message });
      socket.end();
    }
  };

  const framer = new LineFramer(
    () => (connection ? limits().max_request_bytes : MAX_HELLO_BYTES),
    (frame) => {
      if (connection) {
        void connection.handle(parseFrame(frame)).then(write);
      } else if (socket.writable) {
        greet(frame);
      }
    },
  );
  socket.on('data', (chunk: Buffer) => framer.push(chunk));
  socket.on('error', () => socket.destroy());
  socket.on('close', () => connection?.abandon());
}

function readHello(frame: Frame, key: string): Hello {
  const hello = helloSchema.safeParse(parseJson(frame)).data;
  if (!hello || !timingSafeEqual(digest(hello.key), digest(key))) {
    throw new Refusal('token-invalid', 'This socket is for "mcp-firewall stdio" alone.');
  }
  return hello;
}

function parseJson(frame: Frame): unknown {
  try {
    return Buffer.isBuffer(frame) ? JSON.parse(frame.toString()) : undefined;
  } catch {
    return undefined;
  }
}

function digest(text: string): Buffer {
  return createHash('sha256').update(text).digest();
}
