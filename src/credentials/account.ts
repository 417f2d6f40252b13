import { DEFAULT_OAUTH } from '../config/oauth-schema.js';
import type { Network } from '../network/network.js';
import { CredentialError, messageOf } from './errors.js';
import type { Expander } from './expander.js';
import type { LiveIdentity } from './identity/live-identity.js';
import type { Keychain } from './keychain/keychain.js';
import type { Access, AccessServices } from './oauth/access.js';
import { EnterpriseAccess } from './oauth/enterprise-access.js';
import { GrantStore } from './oauth/grant-store.js';
import { OAuthHttp } from './oauth/http.js';
import { MachineAccess } from './oauth/machine-access.js';
import { PersonAccess } from './oauth/person-access.js';
import type { Grant } from './oauth/records.js';
import { SharedFlow } from './oauth/shared-flow.js';
import type { SignInFlow } from './oauth/sign-in.js';
import { digestOf, isAutomatic, resourceOf, type Target } from './oauth/target.js';
import { TokenClient } from './oauth/token-client.js';
import type { Redactor } from './redactor.js';
import type { SignIns } from './sign-ins.js';

export interface AccountServices {
  readonly keychain: Keychain;
  readonly signIns: SignIns;
  readonly identity: LiveIdentity;
  readonly network: Network;
  readonly expander: Expander;
  readonly redactor: Redactor;
  readonly now: () => number;
  readonly record: (server: string, method: string, detail: string) => void;
  /** Someone has signed in or out. */
  readonly onChange: (server: string) => void;
}

const KINDS = {
  authorization_code: PersonAccess,
  client_credentials: MachineAccess,
  id_jag: EnterpriseAccess,
};

const MAY_STILL_WORK =
  "The tokens may work until they expire; revoke them in the provider's settings.";

export interface SignOut {
  readonly wasSignedIn: boolean;
  /** Why the provider may still honour the tokens. */
  readonly warning?: string;
}

/** The sign-in of one entry under `servers`. Two entries with one URL are two accounts. */
export class Account {
  private readonly store: GrantStore;
  private access: Access | undefined;
  private readonly flow = new SharedFlow();
  private queue: Promise<unknown> = Promise.resolve();
  private isClosed = false;

  constructor(
    private readonly name: string,
    private readonly services: AccountServices,
  ) {
    this.store = new GrantStore(name, services.keychain, services.signIns, services.redactor);
  }

  /** The target that has refused what we have, if one has. The config may have moved on since. */
  get turnedAwayBy(): Target | undefined {
    const { access } = this;
    return access instanceof PersonAccess && access.isTurnedAway ? access.target : undefined;
  }

  accessFor(target: Target): Access {
    if (!this.access || JSON.stringify(this.access.target) !== JSON.stringify(target)) {
      this.flow.cancel();
      this.access = new KINDS[target.oauth.grant](target, this.servicesFor(target));
    }
    return this.access;
  }

  signIn(access: PersonAccess, visit: () => Promise<unknown>): Promise<SignInFlow> {
    return this.flow.joinOrStart(async () => {
      // Nobody should go through a consent page for a token that cannot be kept.
      await this.services.keychain.check();
      await visit().catch(() => undefined);
      return access.startSignIn(() => this.services.onChange(this.name));
    });
  }

  /** `target` is absent for a server that is no longer in the config. */
  signOut(target: Target | undefined): Promise<SignOut> {
    this.flow.cancel();
    return this.exclusively(async () => {
      const { indexed } = this.store;
      const isInKeychain = indexed !== undefined && !isAutomatic(target?.oauth);
      const grant = this.currentGrant(isInKeychain);
      await grant.catch(() => undefined);
      await this.store.remove({ isInKeychain });
      if (isInKeychain && target && resourceOf(target) === indexed.resource) {
        this.store.markWanted(indexed.resource);
      }
      this.access = undefined;
      this.services.onChange(this.name);
      const warning = await grant
        .then((held) => this.revoke(held, target))
        .then(
          () => undefined,
          (error: unknown) => this.warningOf(error),
        );
      if (indexed) {
        this.services.record(this.name, 'oauth/logout', `Signed out. ${warning ?? ''}`.trim());
      }
      return { wasSignedIn: indexed !== undefined, warning };
    });
  }

  /** A refresh that is cut off would lose the token that replaces the one it has spent. */
  async close(): Promise<void> {
    this.flow.cancel();
    this.isClosed = true;
    await this.queue;
    await this.store.catchUp().catch(() => undefined);
  }

  private async currentGrant(isInKeychain: boolean): Promise<Grant | undefined> {
    if (!isInKeychain) {
      return this.access instanceof MachineAccess ? this.access.current : undefined;
    }
    try {
      return this.store.unsaved ?? (await this.store.read());
    } catch {
      throw new CredentialError('The sign-in could not be read, so it was not revoked.');
    }
  }

  private async revoke(grant: Grant | undefined, target: Target | undefined): Promise<void> {
    if (!grant?.tokens) {
      return;
    }
    // Settings for another client must get neither these tokens nor their secret sent elsewhere.
    const own = target && digestOf(target) === grant.settings ? target : undefined;
    const url = own?.oauth.revocation_url ?? grant.provider.revocationUrl;
    if (!url) {
      throw new CredentialError('The provider names no revocation endpoint.');
    }
    const oauth = own?.oauth ?? DEFAULT_OAUTH;
    const client = new TokenClient(this.servicesFor(own), oauth, grant.provider, grant.client);
    await client.revoke(url, grant.tokens);
  }

  private warningOf(error: unknown): string {
    return this.services.redactor.mask(`${messageOf(error)} ${MAY_STILL_WORK}`);
  }

  private servicesFor(target: Target | undefined): AccessServices {
    const { network, expander, redactor, identity, now, record } = this.services;
    return {
      http: new OAuthHttp(network, target?.tls),
      expander,
      redactor,
      holdToken: (token) => redactor.holdToken(this.name, token),
      now,
      store: this.store,
      identity,
      exclusively: (work) => this.exclusively(work),
      record: (method, detail) => record(this.name, method, detail),
    };
  }

  private exclusively<T>(work: () => Promise<T>): Promise<T> {
    if (this.isClosed) {
      return Promise.reject(new CredentialError('The firewall is stopping.'));
    }
    const done = this.queue.then(work);
    this.queue = done.catch(() => undefined);
    return done;
  }
}
