import type { ServerResponse } from 'node:http';
import {
  rpcErrorCodeOf,
  type RefusalError,
  type RefusalReason,
} from '../../../enforcement/refusal.js';
import { toSingleLineJson } from '../../../platform/json/json-text.js';
import type { McpResponse } from '../../wire/message.js';

const KEEP_ALIVE_MS = 15_000;
/** Fewer unread bytes than this do not indicate a slow reader. */
const MIN_LAG_BYTES = 64 * 1024;

const STATUSES: Partial<Record<RefusalReason, number>> = {
  'token-invalid': 401,
  'token-out-of-scope': 403,
  'foreign-origin': 403,
  'unknown-server': 404,
  'no-session': 404,
  'unknown-method': 404,
  'message-too-large': 413,
  'too-much-in-flight': 429,
  'internal-error': 500,
  'daemon-unavailable': 503,
  'too-many-connections': 503,
};

/** The JSON-RPC errors to which MCP 2026-07-28 (Streamable HTTP) gives a status of their own. */
const STATELESS_STATUSES = new Map<unknown, number>([
  [rpcErrorCodeOf('unknown-method'), 404],
  [rpcErrorCodeOf('header-mismatch'), 400],
  [rpcErrorCodeOf('unsupported-revision'), 400],
  [-32021, 400], // MissingRequiredClientCapability
]);

/** One HTTP response to an agent: either a JSON body or an SSE stream. */
export class HttpResponder {
  readonly acceptsEvents: boolean;
  readonly acceptsJson: boolean;
  isStreaming = false;
  /** Called when `lag` has changed. */
  onLag: (() => void) | undefined;

  constructor(private readonly response: ServerResponse) {
    if (!response.socket) {
      closeWithSocket(response);
    }
    const accept = response.req.headers.accept ?? '*/*';
    this.acceptsEvents = /text\/event-stream|\*\/\*/i.test(accept);
    this.acceptsJson = !this.acceptsEvents || /application\/json|\*\/\*/i.test(accept);
  }

  get isOpen(): boolean {
    return !this.response.writableEnded && !this.response.destroyed;
  }

  /** The number of bytes that the agent has not read, or 0 if it is below the threshold. */
  get lag(): number {
    const { writableLength } = this.response;
    return writableLength > MIN_LAG_BYTES ? writableLength : 0;
  }

  /** Whether the agent is waiting for a response here, unlike on a standalone GET stream. */
  get isAwaited(): boolean {
    const { method, headers } = this.response.req;
    return method === 'POST' || 'last-event-id' in headers;
  }

  setHeader(name: string, value: string): void {
    this.response.setHeader(name, value);
  }

  onClose(listener: () => void): void {
    if (this.response.closed || this.response.req.socket.destroyed) {
      listener();
    } else {
      this.response.once('close', listener);
    }
  }

  json(status: number, text?: string): void {
    if (this.isOpen && !this.isStreaming) {
      this.response.statusCode = status;
      if (text !== undefined) {
        this.setHeader('content-type', 'application/json');
      }
      this.response.end(text);
      this.reportLag();
    }
  }

  startStream(): void {
    if (this.isOpen && !this.isStreaming) {
      this.isStreaming = true;
      this.response.writeHead(200, {
        'content-type': 'text/event-stream',
        'cache-control': 'no-cache, no-transform',
        'x-accel-buffering': 'no',
      });
      this.response.flushHeaders();
      this.response.on('drain', () => this.onLag?.());
      const timer = setInterval(() => this.write(': keep-alive\n\n'), KEEP_ALIVE_MS);
      this.onClose(() => clearInterval(timer));
    }
  }

  event(text: string, id?: string): void {
    this.startStream();
    const type = text === '' ? '' : 'event: message\n';
    const idLine = id === undefined ? '' : `id: ${id}\n`;
    this.write(`${type}${idLine}data: ${toSingleLineJson(text)}\n\n`);
  }

  end(): void {
    this.response.end();
  }

  cutOff(): void {
    this.response.destroy();
  }

  private write(text: string): void {
    if (this.isOpen) {
      this.response.write(text);
      this.reportLag();
    }
  }

  private reportLag(): void {
    if (this.lag > 0) {
      this.onLag?.();
    }
  }
}

/** Node emits no `close` for a pipelined response whose socket closes before its turn. */
function closeWithSocket(response: ServerResponse): void {
  const { socket } = response.req;
  const close = (): void => void response.destroy().emit('close');
  socket.setMaxListeners(0).once('close', close);
  response.once('socket', () => socket.off('close', close));
}

/** The HTTP status for a request that the listener refuses before it reaches a server's proxy. */
export function httpStatusOfRefusal({ reason }: RefusalError): number {
  return STATUSES[reason] ?? 400;
}

/** The HTTP status for the response to a stateless request. */
export function httpStatusOfResponse({ error }: McpResponse): number {
  return STATELESS_STATUSES.get(error?.code) ?? 200;
}
