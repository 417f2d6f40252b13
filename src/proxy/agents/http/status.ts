import {
  errorCodeOf,
  type RefusalReason,
  type RefusalError,
} from '../../../enforcement/refusal.js';
import type { McpResponse } from '../../wire/message.js';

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

/** The HTTP status for a request that the listener refuses before it reaches a server's proxy. */
export function httpStatusOfRefusal({ reason }: RefusalError): number {
  return STATUSES[reason] ?? 400;
}

const MISSING_CAPABILITY = -32021;
const BAD_REQUEST_CODES: unknown[] = [
  errorCodeOf('header-mismatch'),
  MISSING_CAPABILITY,
  errorCodeOf('unsupported-revision'),
];

/** MCP 2026-07-28 requires 404 for an unknown method, and 400 for errors -32020 to -32022. */
export function httpStatusOfResponse({ error }: McpResponse): number {
  if (error?.code === errorCodeOf('unknown-method')) {
    return 404;
  }
  return BAD_REQUEST_CODES.includes(error?.code) ? 400 : 200;
}
