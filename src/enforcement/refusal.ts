import { messageOf } from '../platform/errors.js';

/** The stable error code of each reason. JSON-RPC 2.0 (section 5.1) reserves -32768 to -32000, so ours lie outside. */
const CODES = {
  'malformed-json': -32700,
  'invalid-message': -32600,
  'unknown-method': -32601,
  'invalid-params': -32602,
  'header-mismatch': -32020,
  'unsupported-revision': -32022,
  'denied-by-policy': -31001,
  'profile-missing': -31002,
  'upstream-unavailable': -31003,
  'audit-unavailable': -31004,
  'ambiguous-message': -31005,
  'message-too-large': -31006,
  'message-too-deep': -31007,
  'no-session': -31008,
  'unknown-server': -31009,
  'token-invalid': -31010,
  'token-out-of-scope': -31011,
  'foreign-origin': -31012,
  'daemon-unavailable': -31013,
  'internal-error': -31014,
  'sign-in-needed': -31015,
  'credential-unavailable': -31016,
  'approval-denied': -31017,
  'approval-pending': -31018,
  'approval-withdrawn': -31019,
  'approval-inbox-full': -31020,
  blocked: -31021,
  'denied-by-guard': -31022,
  'server-not-permitted': -31030,
  'denied-by-service': -31031,
  'decision-unavailable': -31032,
  'decision-withdrawn': -31033,
  'too-much-in-flight': -31040,
  'too-many-connections': -31041,
  'agent-not-reading': -31042,
} as const;

export type RefusalReason = keyof typeof CODES;

export function rpcErrorCodeOf(reason: RefusalReason): number {
  return CODES[reason];
}

/** Why the firewall does not carry a message. The text is meant for the agent and the log. */
export class RefusalError extends Error {
  constructor(
    readonly reason: RefusalReason,
    message: string,
    readonly data?: unknown,
  ) {
    super(message);
  }

  static from(error: unknown): RefusalError {
    if (error instanceof RefusalError) {
      return error;
    }
    return new RefusalError(
      'internal-error',
      `Refused after an internal error: ${messageOf(error)}`,
    );
  }

  /** The message with the firewall's name before it, so that an agent does not blame the server. */
  get prefixedMessage(): string {
    return `MCP Firewall: ${this.message}`;
  }
}

export function auditUnavailableError(cause: unknown): RefusalError {
  const message = `Refused because the audit log cannot be written: ${messageOf(cause)}`;
  return new RefusalError('audit-unavailable', message);
}

/** Quotes a name that an agent or a server chose, at a length fit for a sentence. */
export function quoteName(name: string): string {
  return JSON.stringify(name.length > 200 ? `${name.slice(0, 200)}…` : name);
}
