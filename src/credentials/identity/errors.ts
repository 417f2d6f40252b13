import { CredentialError } from '../errors.js';

const HOW_TO_SIGN_IN = 'The person can sign in by running: mcp-firewall identity login';

/** Nobody is known to be at this machine, and the config demands that someone is. */
export class IdentityRequiredError extends CredentialError {
  constructor(why: string) {
    super(`${why} ${HOW_TO_SIGN_IN}`);
  }
}

/** The provider has answered, and does not vouch for the person. Unlike an outage, it gets no grace. */
export class IdentityRejectedError extends CredentialError {
  constructor(
    message: string,
    /** Whether the refresh token will never work again. */
    readonly isFinal = false,
  ) {
    super(message);
  }
}
