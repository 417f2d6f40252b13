import { IdentityRequiredError, SignInRequiredError } from '../../credentials/errors.js';
import { quoteName, RefusalError } from '../../enforcement/refusal.js';
import { stringAt } from '../../platform/json/values.js';
import type { McpResponse } from '../wire/message.js';

/** A server is unavailable. `cause` continues a sentence that starts with the server's name. */
export class UpstreamError extends RefusalError {
  constructor(server: string, cause: string) {
    super('upstream-unavailable', `Server "${server}" ${cause}.`);
  }
}

/** No credential for the server could be obtained. The request has not run. */
export class UpstreamCredentialError extends RefusalError {
  constructor(server: string, cause: Error) {
    const needsUser =
      cause instanceof SignInRequiredError || cause instanceof IdentityRequiredError;
    const reason = needsUser ? 'sign-in-needed' : 'credential-unavailable';
    super(reason, `Server "${server}" cannot be used. ${cause.message}`);
  }
}

/** The server refused a request because its session has expired. The request has not run. */
export class SessionExpiredError extends UpstreamError {
  constructor(server: string) {
    super(server, 'no longer knows the session');
  }
}

/** The server answered the handshake with an error. */
export class HandshakeRejectedError extends UpstreamError {
  constructor(
    server: string,
    readonly response: McpResponse,
  ) {
    const message = quoteName(stringAt(response.error, 'message') ?? '');
    super(server, `rejected the handshake with ${message}`);
  }
}

export function responseTooLargeError(limit: number): RefusalError {
  const message = `It is larger than ${limit} bytes. The user can raise limits.max_response_bytes.`;
  return new RefusalError('message-too-large', message);
}

/** What the agent is told when the server's response to its request is refused. */
export function refusedResponseError(
  server: string,
  { reason, message }: RefusalError,
): RefusalError {
  return new RefusalError(reason, `The answer of server "${server}" was not passed on. ${message}`);
}

/** Once part of a call has run, an expired session must not cause the call to be sent again. */
export function toNonRetryable(error: unknown): unknown {
  return error instanceof SessionExpiredError
    ? new RefusalError(error.reason, error.message)
    : error;
}
