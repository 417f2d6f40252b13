const ADVICE = new Map([
  [
    'invalid_target',
    ' Set "resource" under the server\'s "oauth" to what it expects, or to false.',
  ],
  ['invalid_scope', ' Check "scopes" under the server\'s "oauth".'],
]);

/** A credential could not be had. The message has the cause and the fix, and never a secret. */
export class CredentialError extends Error {}

/** What was asked for cannot be done as it was asked. Neither the keychain nor a provider is at fault. */
export class CredentialUsageError extends CredentialError {}

/** Only the user can fix this, by signing in. */
export class SignInRequiredError extends CredentialError {
  constructor(server: string, why: string) {
    super(`${why}. The user can sign in by running: mcp-firewall login ${server}`);
  }
}

/** An authorization server has answered with one of OAuth's error codes. */
export class OAuthResponseError extends CredentialError {
  /** Its code and description, in quotes. */
  readonly said: string;

  constructor(
    readonly code: string,
    description: unknown,
  ) {
    const hasDescription = typeof description === 'string' && description !== '';
    const said = JSON.stringify(hasDescription ? `${code}: ${description}` : code);
    super(`The authorization server refused with ${said}.${ADVICE.get(code) ?? ''}`);
    this.said = said;
  }
}

const HOW_TO_SIGN_IN = 'The user can sign in by running: mcp-firewall identity login';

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
