import { SignInNeeded } from '../../credentials/errors.js';
import { IdentityNeeded } from '../../credentials/identity/errors.js';
import { quote, Refusal } from '../../enforcement/refusal.js';
import { stringAt } from '../../platform/json/values.js';
import type { Response } from '../wire/message.js';

/** A server could not be used. `cause` continues a sentence that starts with the server's name. */
export class ServerFailure extends Refusal {
  constructor(server: string, cause: string) {
    super('upstream-unavailable', `Server "${server}" ${cause}.`);
  }
}

/** No credential that the server takes could be had. The request has not run. */
export class CredentialFailure extends Refusal {
  constructor(server: string, cause: Error) {
    const needsPerson = cause instanceof SignInNeeded || cause instanceof IdentityNeeded;
    const reason = needsPerson ? 'sign-in-needed' : 'credential-unavailable';
    super(reason, `Server "${server}" cannot be used. ${cause.message}`);
  }
}

/** The server turned a request away because it has forgotten the session, so it has not run. */
export class SessionExpired extends ServerFailure {
  constructor(server: string) {
    super(server, 'has forgotten the session');
  }
}

/** The server answered the handshake with an error. */
export class HandshakeRejected extends ServerFailure {
  constructor(
    server: string,
    readonly response: Response,
  ) {
    super(
      server,
      `rejected the handshake with ${quote(stringAt(response.error, 'message') ?? '')}`,
    );
  }
}

/** Once a call is under way, an expired session no longer means that it may be sent again. */
export function afterStart(error: unknown): unknown {
  return error instanceof SessionExpired ? new Refusal(error.reason, error.message) : error;
}
