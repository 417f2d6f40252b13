import type { EventEmitter } from 'node:events';
import { DEFAULT_OAUTH_CONFIG } from '../../config/oauth-schema.js';
import { messageOf } from '../../platform/errors.js';
import { SerialQueue } from '../../platform/serial-queue.js';
import { CredentialError } from '../errors.js';
import type { UserIdentityService } from '../identity/user-identity.js';
import type { SignOutResult } from '../sign-in-status.js';
import { SingleFlightSignIn, type AuthorizationCodeFlow } from './authorization-code-flow.js';
import { AuthorizationCodeProvider } from './authorization-code-provider.js';
import { ClientCredentialsProvider } from './client-credentials-provider.js';
import { bindOAuthContext, type VaultContext } from './context.js';
import { OAuthGrantStore, type OAuthGrant } from './grant.js';
import { IdJagProvider } from './id-jag-provider.js';
import { canonicalResourceUri, hashOAuthSettings, type OAuthTarget } from './target.js';
import { TokenEndpointClient } from './token-client.js';
import type { TokenProvider, TokenProviderOptions } from './token-provider.js';

interface ServerAccountOptions extends VaultContext {
  readonly identity: UserIdentityService;
  /** The vault's events. `change` fires when the user signs in to the server, or out. */
  readonly events: EventEmitter<{ change: [server: string] }>;
}

const PROVIDERS = {
  authorization_code: AuthorizationCodeProvider,
  client_credentials: ClientCredentialsProvider,
  id_jag: IdJagProvider,
};

const MAY_STILL_WORK =
  "The tokens may work until they expire; revoke them in the provider's settings.";

/** The sign-in of one entry under `servers`. Two entries with one URL are two accounts. */
export class ServerOAuthAccount {
  private readonly store: OAuthGrantStore;
  private active: TokenProvider | undefined;
  private readonly flow = new SingleFlightSignIn();
  private readonly queue = new SerialQueue();
  private isClosed = false;

  constructor(
    private readonly name: string,
    private readonly context: ServerAccountOptions,
  ) {
    this.store = new OAuthGrantStore(name, context);
  }

  /** The target that has rejected the current token, if any. The config may have changed since. */
  get rejectedBy(): OAuthTarget | undefined {
    const { active } = this;
    return active instanceof AuthorizationCodeProvider && active.isRejected
      ? active.target
      : undefined;
  }

  tokenProviderFor(target: OAuthTarget): TokenProvider {
    if (!this.active || JSON.stringify(this.active.target) !== JSON.stringify(target)) {
      this.flow.cancel();
      this.active = new PROVIDERS[target.oauth.grant](target, this.contextFor(target));
    }
    return this.active;
  }

  signIn(
    provider: AuthorizationCodeProvider,
    probeServer: () => Promise<unknown>,
  ): Promise<AuthorizationCodeFlow> {
    return this.flow.joinOrStart(async () => {
      // The keychain is checked first, so that the user does not sign in for a token that cannot be kept.
      await this.context.keychain.check();
      await probeServer().catch(() => undefined);
      return provider.startSignIn(() => this.context.events.emit('change', this.name));
    });
  }

  /** `target` is absent for a server that is no longer in the config. */
  signOut(target: OAuthTarget | undefined): Promise<SignOutResult> {
    this.flow.cancel();
    return this.exclusively(async () => {
      const { indexed } = this.store;
      const oauth = target?.oauth ?? DEFAULT_OAUTH_CONFIG;
      const isInKeychain = indexed !== undefined && oauth.grant === 'authorization_code';
      const grant = this.currentGrant(isInKeychain);
      await grant.catch(() => undefined);
      await this.store.remove({ isInKeychain });
      if (isInKeychain && target && canonicalResourceUri(target) === indexed.resource) {
        this.store.markSignInWanted(indexed.resource);
      }
      this.active = undefined;
      this.context.events.emit('change', this.name);
      const warning = await this.revoke(grant, target).then(
        () => undefined,
        (error: unknown) => this.context.redactor.mask(`${messageOf(error)} ${MAY_STILL_WORK}`),
      );
      if (indexed) {
        this.contextFor(target).record('oauth/logout', `Signed out. ${warning ?? ''}`.trim());
      }
      return { wasSignedIn: indexed !== undefined, warning };
    });
  }

  /** Waits for a running refresh, since interrupting it would lose the rotated refresh token. */
  async close(): Promise<void> {
    this.flow.cancel();
    this.isClosed = true;
    await this.queue.drain();
    await this.store.flush().catch(() => undefined);
  }

  private async currentGrant(isInKeychain: boolean): Promise<OAuthGrant | undefined> {
    if (!isInKeychain) {
      return this.active instanceof ClientCredentialsProvider ? this.active.current : undefined;
    }
    try {
      return this.store.unsaved ?? (await this.store.read());
    } catch {
      throw new CredentialError('The sign-in could not be read, so it was not revoked.');
    }
  }

  private async revoke(
    reading: Promise<OAuthGrant | undefined>,
    target?: OAuthTarget,
  ): Promise<void> {
    const grant = await reading;
    if (!grant?.tokens) {
      return;
    }
    const { provider, client, tokens, settings } = grant;
    // If the settings now name another client, neither its endpoint nor its secret is used.
    const own = target && hashOAuthSettings(target) === settings ? target : undefined;
    const url = own?.oauth.revocation_url ?? provider.revocationUrl;
    if (!url) {
      throw new CredentialError('The provider names no revocation endpoint.');
    }
    const oauth = own?.oauth ?? DEFAULT_OAUTH_CONFIG;
    const tokenClient = new TokenEndpointClient(this.contextFor(own), oauth, provider, client);
    await tokenClient.revoke(url, tokens);
  }

  private contextFor(target: OAuthTarget | undefined): TokenProviderOptions {
    return {
      ...bindOAuthContext(this.context, target?.tls, this.name),
      store: this.store,
      identity: this.context.identity,
      exclusively: (work) => this.exclusively(work),
    };
  }

  private exclusively<T>(work: () => Promise<T>): Promise<T> {
    if (this.isClosed) {
      return Promise.reject(new CredentialError('The firewall is stopping.'));
    }
    return this.queue.run(work);
  }
}
