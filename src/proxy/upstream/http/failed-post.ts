import { stringAt } from '../../../platform/json/values.js';
import type { HttpResponse } from '../../../platform/network/network.js';
import { readBodyText } from '../../../platform/network/read-body.js';
import { normalizeRequestId } from '../../rpc/outgoing.js';
import type { McpMessage, McpResponse } from '../../wire/message.js';
import { parseMessage } from '../../wire/parse.js';

const MAX_ERROR_BYTES = 1024 * 1024;
/** MCP 2025-11-25, Session Management, says 404. Servers based on the SDK's examples send 400. */
const STATUSES_OF_A_LOST_SESSION = [400, 404, 410];
const LOST_SESSION = new RegExp(
  [
    /\b(no valid|no|invalid|unknown|missing|expired|not find) (mcp[ -])?session\b/,
    /\bsession( id)?( \S+)? (is |has |was )?(not found|expired|terminated|invalid|unknown)/,
    /\bno transport found|\bserver not initialized/,
  ]
    .map(({ source }) => source)
    .join('|'),
  'i',
);
/** Method not found, invalid params, internal error: the server did process the request. */
const CODES_OF_A_READ_REQUEST: unknown[] = [-32601, -32602, -32603];

export interface FailedPost {
  /** The JSON-RPC error in the body, if there is one. */
  readonly answer: McpResponse | undefined;
  /** Whether the server refused the message unprocessed, because its session has expired. */
  readonly isSessionLost: boolean;
}

/**
 * Reads an HTTP error. An expired session causes a retry, so an error that carries the request's
 * id, as a tool's own error would, counts as an expired session only if its message says so.
 */
export async function readFailedPost(
  { status, body }: HttpResponse,
  sent: McpMessage,
): Promise<FailedPost> {
  const text = await readBodyText(body, MAX_ERROR_BYTES).catch(() => '');
  const parsed = parseMessage(text);
  const response = parsed.kind === 'response' ? parsed : undefined;
  const answer = response?.error ? response : undefined;
  if (!STATUSES_OF_A_LOST_SESSION.includes(status)) {
    return { answer, isSessionLost: false };
  }
  const isAddressed =
    response &&
    sent.kind === 'request' &&
    normalizeRequestId(response.id) === normalizeRequestId(sent.id);
  const code = answer?.error?.code;
  const isSessionLost = isAddressed
    ? !CODES_OF_A_READ_REQUEST.includes(code) &&
      LOST_SESSION.test(stringAt(answer?.error, 'message') ?? '')
    : code !== -32601 && (status !== 400 || LOST_SESSION.test(text));
  return { answer, isSessionLost };
}
