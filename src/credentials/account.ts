import { DEFAULT_OAUTH } from '../config/oauth-schema.js';
import type { Network } from '../network/network.js';
import { CredentialError } from './errors.js';
import type { Expander } from './expander.js';
import type { Keychain } from './keychain/keychain.js';
import type { Access, AccessServices } from './oauth/access.js';
import { GrantStore } from './oauth/grant-store.js';
import { OAuthHttp } from './oauth/http.js';
import { MachineAccess } from './oauth/machine-access.js';
import { PersonAccess } from './oauth/person-access.js';
import type { Grant } from './oauth/records.js';
import type { SignInFlow } from './oauth/sign-in.js';
import type { Target } from './oauth/target.js';
import { TokenClient } from './oauth/token-client.js';
import type { Redactor } from './redactor.js';
import type { SignIns } from './sign-ins.js';

export interface AccountServices {
  readonly keychain: Keychain;
  readonly signIns: SignIns;
  readonly network: Network;
  readonly expander: Expander;
  readonly redactor: Redactor;
  readonly now: () => number;
  readonly record: (server: string, method: string, detail: string) => void;
  /** Someone has signed in or out. */
  readonly onChange: (server: string) => void;
}

export interface SignOut {
  readonly wasSignedIn: boolean;
  /** Why the provider may still honour the tokens. */
  readonly warning?: string;
}

/** The sign-in of one entry under `servers`. Two entries with one URL are two accounts. */
export class Account {
  private readonly store: GrantStore;
  private access: Access | undefined;
  private flow: Promise<SignInFlow> | undefined;
  private queue: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly name: string,
    private readonly services: AccountServices,
  ) {
    this.store = new GrantStore(name, services.keychain, services.signIns, services.redactor);
  }

  get isTurnedAway(): boolean {
    return this.access?.isTurnedAway ?? false;
  }

  accessFor(target: Target): Access {
    if (!this.access || JSON.stringify(this.access.target) !== JSON.stringify(target)) {
      this.cancelSignIn();
      const Kind = target.oauth.grant === 'client_credentials' ? MachineAccess : PersonAccess;
      this.access = new Kind(target, this.servicesFor(target));
    }
    return this.access;
  }

  /** Gives the flow that is under way, if one is: however many ask, there is one URL and one tab. */
  signIn(access: PersonAccess, visit: () => Promise<unknown>): Promise<SignInFlow> {
    if (!this.flow) {
      // Nobody should go through a consent page for a token that cannot be kept.
      const flow = this.services.keychain
        .check()
        .then(() => visit().catch(() => undefined))
        .then(() => access.startSignIn(() => this.services.onChange(this.name)));
      const forget = (): void => {
        this.flow = this.flow === flow ? undefined : this.flow;
      };
      flow.then(({ done }) => done).then(forget, forget);
      this.flow = flow;
    }
    return this.flow;
  }

  /** `target` is absent for a server that is no longer in the config. */
  signOut(target: Target | undefined): Promise<SignOut> {
    this.cancelSignIn();
    return this.exclusively(async () => {
      const isIndexed = this.store.indexed !== undefined;
      const isInKeychain = isIndexed && target?.oauth.grant !== 'client_credentials';
      const inMemory = this.access instanceof MachineAccess ? this.access.current : undefined;
      const grant = isInKeychain ? await this.store.read().catch(() => undefined) : inMemory;
      await this.store.remove({ isInKeychain });
      this.access = undefined;
      this.services.onChange(this.name);
      const warning = grant && (await this.revoke(grant, target));
      if (isIndexed) {
        this.services.record(
          this.name,
          'oauth/logout',
          warning ? `Signed out. ${warning}` : 'Signed out.',
        );
      }
      return { wasSignedIn: isIndexed, warning };
    });
  }

  /** A refresh that is cut off would lose the token that replaces the one it has spent. */
  async close(): Promise<void> {
    this.cancelSignIn();
    await this.queue;
  }

  private async revoke(
    { provider, client, tokens }: Grant,
    target: Target | undefined,
  ): Promise<string | undefined> {
    const url = target?.oauth.revocation_url ?? provider.revocationUrl;
    const advice = "The tokens may work until they expire; revoke them in the provider's settings.";
    try {
      if (tokens && !url) {
        throw new CredentialError('The provider names no revocation endpoint.');
      }
      if (tokens && url) {
        await new TokenClient(
          this.servicesFor(target),
          target?.oauth ?? DEFAULT_OAUTH,
          provider,
          client,
        ).revoke(url, tokens);
      }
      return undefined;
    } catch (error) {
      return `${error instanceof Error ? error.message : ''} ${advice}`;
    }
  }

  private cancelSignIn(): void {
    this.flow?.then((flow) => flow.cancel()).catch(() => undefined);
    this.flow = undefined;
  }

  private servicesFor(target: Target | undefined): AccessServices {
    const { network, expander, redactor, now, record } = this.services;
    return {
      http: new OAuthHttp(network, target?.tls),
      expander,
      redactor,
      now,
      store: this.store,
      exclusively: (work) => this.exclusively(work),
      record: (method, detail) => record(this.name, method, detail),
    };
  }

  private exclusively<T>(work: () => Promise<T>): Promise<T> {
    const done = this.queue.then(work);
    this.queue = done.catch(() => undefined);
    return done;
  }
}
