import { EventEmitter } from 'node:events';
import type { IdentityConfig, ProviderConfig } from '../../config/identity-schema.js';
import type { LiveConfig } from '../../config/live.js';
import type { Network } from '../../network/network.js';
import { pinned } from '../../network/tls.js';
import type { SignOut } from '../account.js';
import { CredentialMistake } from '../errors.js';
import type { Expander } from '../expander.js';
import type { Keychain } from '../keychain/keychain.js';
import { OAuthHttp } from '../oauth/http.js';
import type { Exchanger } from '../oauth/id-jag.js';
import type { SignInFlow } from '../oauth/sign-in.js';
import type { Redactor } from '../redactor.js';
import { IdentityNeeded } from './errors.js';
import { SessionStore } from './session-store.js';
import { Session, type Confirmed } from './session.js';

const NOBODY = { groups: [], claims: {} };
/** Whose tokens these are, to the redactor. No server can have this name. */
const HOLDER = '#identity';

export interface IdentityOptions {
  readonly config: LiveConfig;
  readonly keychain: Keychain;
  readonly network: Network;
  readonly expander: Expander;
  readonly redactor: Redactor;
  readonly now: () => number;
  readonly record: (change: { method: string; detail: string }) => void;
}

export interface IdentityStanding {
  readonly issuer: string;
  /** Calls are refused in all but the first. `unconfirmed` may mend itself. */
  readonly state: 'signed-in' | 'signed-out' | 'unconfirmed';
  readonly email?: string;
  readonly user?: string;
  readonly groups: string[];
  /** When the provider last vouched for the person, and until when that counts. ISO 8601. */
  readonly confirmedAt?: string;
  readonly validUntil?: string;
  readonly problem?: string;
}

/** Who the person is: as the config says or, if it names a provider, as that does. */
export class LiveIdentity {
  /** `account` is for a change of person, and `claims` for any change in what the rules see. */
  readonly events = new EventEmitter<{ account: []; claims: [] }>();
  private readonly store: SessionStore;
  private settings: ProviderConfig | undefined;
  private opened: Session | undefined;
  private announced: { account?: string; claims?: string } = {};
  private changes = 0;

  constructor(private readonly options: IdentityOptions) {
    this.store = new SessionStore(options.keychain);
    options.config.onChange(() => this.follow());
    this.follow();
  }

  /** What the rules see. Nobody, while a provider vouches for no one. */
  get current(): Omit<IdentityConfig, 'provider'> {
    const session = this.follow();
    return session ? (session.confirmed?.person ?? NOBODY) : this.options.config.current.identity;
  }

  get isVerified(): boolean {
    return this.follow()?.confirmed !== undefined;
  }

  /** Differs from one person to another, whatever their claims. */
  get account(): string | undefined {
    const session = this.follow();
    const subject = session?.confirmed?.subject;
    return subject && `${session.settings.issuer} ${subject}`;
  }

  /** Why calls must be refused, if they must. */
  get obstacle(): IdentityNeeded | undefined {
    const session = this.follow();
    return session && !session.confirmed ? new IdentityNeeded(session.problem ?? '') : undefined;
  }

  /** Differs whenever `current` does, but for a change of the config's own values. */
  get stamp(): string {
    return this.isVerified ? String(this.changes) : '';
  }

  /** Nothing without a provider. */
  get standing(): IdentityStanding | undefined {
    const session = this.follow();
    return session && standingOf(session);
  }

  /** What to wait for before `current` is up to date. Mostly nothing. */
  settle(): Promise<void> | undefined {
    return this.follow()?.settle();
  }

  /** For what only a verified person may have. */
  async insist(): Promise<Confirmed & { issuer: string }> {
    await this.settle();
    const { confirmed, problem = '', settings } = this.session();
    if (!confirmed) {
      throw new IdentityNeeded(problem);
    }
    return { ...confirmed, issuer: settings.issuer };
  }

  exchanger(): Promise<Exchanger> {
    return this.session().exchanger();
  }

  async refresh(): Promise<void> {
    await this.follow()?.refresh();
  }

  async signIn(): Promise<SignInFlow> {
    this.session();
    // Nobody should go through a consent page for a token that cannot be kept.
    await this.options.keychain.check();
    return this.session().signIn();
  }

  /** A token may be left from a provider that is no longer in the config. */
  async signOut(): Promise<SignOut> {
    const { store } = this;
    return (
      this.follow()?.signOut() ?? { wasSignedIn: await store.exclusively(() => store.remove()) }
    );
  }

  /** A refresh that is cut off would lose the token that replaces the one it has spent. */
  async close(): Promise<void> {
    this.opened?.close();
    await this.store.exclusively(() => this.store.catchUp()).catch(() => undefined);
  }

  private session(): Session {
    const session = this.follow();
    if (!session) {
      throw new CredentialMistake('The config has no "identity.provider" to sign in to.');
    }
    return session;
  }

  /** Gives the session for the settings in force, so that no reader can see an earlier one's. */
  private follow(): Session | undefined {
    const { provider } = this.options.config.current.identity;
    if (provider !== this.settings) {
      const isSame = JSON.stringify(provider) === JSON.stringify(this.settings);
      this.settings = provider;
      if (!isSame) {
        this.opened?.close();
        this.opened = provider && this.open(provider);
        queueMicrotask(() => this.announce());
      }
    }
    return this.opened;
  }

  private open(settings: ProviderConfig): Session {
    const { network, expander, redactor, now, record } = this.options;
    const session = new Session(settings, {
      http: new OAuthHttp(network, pinned(settings.tls)),
      expander,
      redactor,
      holdToken: (token) => redactor.holdToken(HOLDER, token),
      now,
      store: this.store,
      record: (method, detail) => record({ method, detail: redactor.mask(detail) }),
      onChange: () => this.announce(),
    });
    void session.refresh();
    return session;
  }

  private announce(): void {
    const before = this.announced;
    const claims = JSON.stringify(this.opened?.confirmed?.person);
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

function standingOf({ settings, confirmed, isSignedOut, problem }: Session): IdentityStanding {
  const { issuer, refresh, grace } = settings;
  if (!confirmed) {
    return { issuer, state: isSignedOut ? 'signed-out' : 'unconfirmed', groups: [], problem };
  }
  const { email, user, groups } = confirmed.person;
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
