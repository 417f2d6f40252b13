import { SignInRequiredError } from '../../credentials/errors.js';
import { IdentityRequiredError } from '../../credentials/identity/errors.js';
import { quoteName, RefusalError } from '../../enforcement/refusal.js';
import { stringAt } from '../../platform/json/values.js';
import type { McpResponse } from '../wire/message.js';

/** A server could not be used. `cause` continues a sentence that starts with the server's name. */
export class UpstreamError extends RefusalError {
  constructor(server: string, cause: string) {
    super('upstream-unavailable', `Server "${server}" ${cause}.`);
  }
}

/** No credential that the server takes could be had. The request has not run. */
export class UpstreamCredentialError extends RefusalError {
  constructor(server: string, cause: Error) {
    const needsPerson =
      cause instanceof SignInRequiredError || cause instanceof IdentityRequiredError;
    const reason = needsPerson ? 'sign-in-needed' : 'credential-unavailable';
    super(reason, `Server "${server}" cannot be used. ${cause.message}`);
  }
}

/** The server turned a request away because it has forgotten the session, so it has not run. */
export class SessionExpiredError extends UpstreamError {
  constructor(server: string) {
    super(server, 'has forgotten the session');
  }
}

/** The server answered the handshake with an error. */
export class HandshakeRejectedError extends UpstreamError {
  constructor(
    server: string,
    readonly response: McpResponse,
  ) {
    super(
      server,
      `rejected the handshake with ${quoteName(stringAt(response.error, 'message') ?? '')}`,
    );
  }
}

/** Once a call is under way, an expired session no longer means that it may be sent again. */
export function toNonRetryable(error: unknown): unknown {
  return error instanceof SessionExpiredError
    ? new RefusalError(error.reason, error.message)
    : error;
}
