const ADVICE = new Map([
  [
    'invalid_target',
    ' Set "resource" under the server\'s "oauth" to what it expects, or to false.',
  ],
  ['invalid_scope', ' Check "scopes" under the server\'s "oauth".'],
]);

/** A credential could not be obtained. The message gives the cause and the fix, and no secret. */
export class CredentialError extends Error {}

/** The user's request is invalid. Neither the keychain nor a provider has failed. */
export class CredentialUsageError extends CredentialError {}

/** The user must sign in to the server. */
export class SignInRequiredError extends CredentialError {
  constructor(server: string, why: string) {
    super(`${why}. The user can sign in by running: mcp-firewall login ${server}`);
  }
}

/** An authorization server has responded with an OAuth error code. */
export class OAuthResponseError extends CredentialError {
  /** Its code and description, in quotes. */
  readonly quoted: string;

  constructor(
    readonly code: string,
    description: unknown,
  ) {
    const hasDescription = typeof description === 'string' && description !== '';
    const quoted = JSON.stringify(hasDescription ? `${code}: ${description}` : code);
    super(`The authorization server refused with ${quoted}.${ADVICE.get(code) ?? ''}`);
    this.quoted = quoted;
  }
}

const HOW_TO_SIGN_IN = 'The user can sign in by running: mcp-firewall identity login';

/** The config names an identity provider, and no user is confirmed by it. */
export class IdentityRequiredError extends CredentialError {
  constructor(why: string) {
    super(`${why} ${HOW_TO_SIGN_IN}`);
  }
}

/** The provider responded but did not confirm the user. Unlike an outage, this gets no grace period. */
export class IdentityRejectedError extends CredentialError {
  constructor(
    message: string,
    /** Whether the refresh token will never work again. */
    readonly isFinal = false,
  ) {
    super(message);
  }
}
