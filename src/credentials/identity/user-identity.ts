import { EventEmitter } from 'node:events';
import type { IdentityConfig, IdentityProviderConfig } from '../../config/identity-schema.js';
import { withPinnedCa } from '../../platform/network/tls.js';
import { CredentialUsageError, IdentityRequiredError } from '../errors.js';
import type { AuthorizationCodeFlow } from '../oauth/authorization-code-flow.js';
import { bindOAuthContext, type VaultContext } from '../oauth/context.js';
import type { IdTokenWithClient } from '../oauth/token-client.js';
import type { SignOutResult } from '../sign-in-status.js';
import { IdentitySession, IdentitySessionStore, type TimestampedIdentity } from './session.js';

const NO_USER = { groups: [], claims: {} };
interface UserSignInStatus {
  readonly issuer: string;
  /** Calls are refused unless it is `signed-in`. `unconfirmed` may recover without a new sign-in. */
  readonly state: 'signed-in' | 'signed-out' | 'unconfirmed';
  readonly email?: string;
  readonly user?: string;
  readonly groups: string[];
  /** When the provider last confirmed the user, and until when that is valid, in ISO 8601. */
  readonly confirmedAt?: string;
  readonly validUntil?: string;
  readonly problem?: string;
}

/** The user's identity, from the identity provider if the config names one, or else from the config. */
export class UserIdentityService {
  /** `account` fires when the user changes, and `claims` at any change in what the rules see. */
  readonly events = new EventEmitter<{ account: []; claims: [] }>();
  private readonly store: IdentitySessionStore;
  private settings: IdentityProviderConfig | undefined;
  private activeSession: IdentitySession | undefined;
  private announced: { account?: string; claims?: string } = {};
  private changes = 0;

  constructor(private readonly context: VaultContext) {
    this.store = new IdentitySessionStore(context.keychain);
    this.follow();
  }

  /** The identity that the rules see. It is empty while a provider has confirmed no user. */
  get current(): Omit<IdentityConfig, 'provider'> {
    const session = this.follow();
    return session ? (session.confirmed?.user ?? NO_USER) : this.context.config.current.identity;
  }

  get isVerified(): boolean {
    return this.follow()?.confirmed !== undefined;
  }

  /** The issuer and subject, which identify the user whatever their other claims are. */
  get account(): string | undefined {
    const session = this.follow();
    const subject = session?.confirmed?.subject;
    return subject && `${session.settings.issuer} ${subject}`;
  }

  /** The reason to refuse calls, if the provider has confirmed no user. */
  get signInError(): IdentityRequiredError | undefined {
    const session = this.follow();
    return session && !session.confirmed
      ? new IdentityRequiredError(session.problem ?? '')
      : undefined;
  }

  /** Changes whenever `current` does, except when that comes from the config's own values. */
  get claimsVersion(): string {
    return this.isVerified ? String(this.changes) : '';
  }

  /** Undefined if the config names no provider. */
  get signInStatus(): UserSignInStatus | undefined {
    const session = this.follow();
    return session && statusOf(session);
  }

  /** The refresh to wait for before `current` is up to date. Usually there is none. */
  pendingRefresh(): Promise<void> | undefined {
    return this.follow()?.pendingRefresh();
  }

  /** Returns the confirmed user, or throws an error that says how to sign in. */
  async requireUser(): Promise<TimestampedIdentity & { issuer: string }> {
    await this.pendingRefresh();
    const { confirmed, problem = '', settings } = this.session();
    if (!confirmed) {
      throw new IdentityRequiredError(problem);
    }
    return { ...confirmed, issuer: settings.issuer };
  }

  idTokenExchange(): Promise<IdTokenWithClient> {
    return this.session().idTokenExchange();
  }

  async refresh(): Promise<void> {
    await this.follow()?.refresh();
  }

  async signIn(): Promise<AuthorizationCodeFlow> {
    this.session();
    // The keychain is checked first, so that the user does not sign in for a token that cannot be kept.
    await this.context.keychain.check();
    return this.session().signIn();
  }

  /** Also removes a token from a provider that is no longer in the config. */
  async signOut(): Promise<SignOutResult> {
    const { store } = this;
    return this.follow()?.signOut() ?? { wasSignedIn: await store.queue.run(() => store.remove()) };
  }

  /** Waits for a running refresh, since interrupting it would lose the rotated refresh token. */
  async close(): Promise<void> {
    this.activeSession?.close();
    await this.store.queue.run(() => this.store.flush());
  }

  private session(): IdentitySession {
    const session = this.follow();
    if (!session) {
      throw new CredentialUsageError('The config has no "identity.provider" to sign in to.');
    }
    return session;
  }

  /** Returns the session for the current settings, and first replaces it if they have changed. */
  follow(): IdentitySession | undefined {
    const { provider } = this.context.config.current.identity;
    if (provider !== this.settings) {
      const isSame = JSON.stringify(provider) === JSON.stringify(this.settings);
      this.settings = provider;
      if (!isSame) {
        this.activeSession?.close();
        this.activeSession = provider && this.open(provider);
        queueMicrotask(() => this.announce());
      }
    }
    return this.activeSession;
  }

  private open(settings: IdentityProviderConfig): IdentitySession {
    const oauth = bindOAuthContext(this.context, withPinnedCa(settings.tls));
    const session = new IdentitySession(settings, this.store, oauth);
    session.events.on('change', () => this.announce());
    void session.refresh();
    return session;
  }

  private announce(): void {
    const before = this.announced;
    const claims = JSON.stringify(this.activeSession?.confirmed?.user);
    this.announced = { account: this.account, claims };
    if (this.announced.account !== before.account) {
      this.events.emit('account');
    }
    if (claims !== before.claims) {
      this.changes += 1;
      this.events.emit('claims');
    }
  }
}

function statusOf(session: IdentitySession): UserSignInStatus {
  const { settings, confirmed, isSignedOut, problem } = session;
  const { issuer, refresh, grace } = settings;
  if (!confirmed) {
    return { issuer, state: isSignedOut ? 'signed-out' : 'unconfirmed', groups: [], problem };
  }
  const { email, user, groups } = confirmed.user;
  return {
    issuer,
    state: 'signed-in',
    email,
    user,
    groups: [...groups],
    confirmedAt: new Date(confirmed.time).toISOString(),
    validUntil: new Date(confirmed.time + refresh + grace).toISOString(),
    problem,
  };
}
