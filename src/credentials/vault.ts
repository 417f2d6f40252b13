import type { LiveConfig } from '../config/live.js';
import type { HttpServerConfig, ServerConfig } from '../config/schema.js';
import { parseServerUrl, secretsIn } from '../config/variables.js';
import { isConfidential } from '../network/addresses.js';
import type { Network } from '../network/network.js';
import { Account, type SignOut } from './account.js';
import { CredentialError, CredentialMistake } from './errors.js';
import { Expander } from './expander.js';
import { Assertions } from './identity/assertions.js';
import { LiveIdentity } from './identity/live-identity.js';
import type { Keychain } from './keychain/keychain.js';
import { NamedSecrets } from './named-secrets.js';
import type { Access } from './oauth/access.js';
import { PersonAccess } from './oauth/person-access.js';
import type { SignInFlow } from './oauth/sign-in.js';
import { mayUseOAuth, resourceOf, targetOf, type Target } from './oauth/target.js';
import { Redactor } from './redactor.js';
import type { SignIns } from './sign-ins.js';
import { standingOf, type Standing } from './standing.js';

export interface VaultOptions {
  readonly config: LiveConfig;
  readonly keychain: Keychain;
  readonly signIns: SignIns;
  readonly network: Network;
  readonly environment: NodeJS.ProcessEnv;
  readonly now: () => number;
  /** Writes to the audit log. */
  readonly record: (change: { server?: string; method: string; detail: string }) => void;
}

/** Every upstream credential of the daemon. Agents get none of them. */
export class Vault {
  readonly redactor = new Redactor();
  readonly expander: Expander;
  readonly identity: LiveIdentity;
  readonly assertions: Assertions;
  private readonly secrets: NamedSecrets;
  private readonly accounts = new Map<string, Account>();
  private readonly listeners: ((server: string) => void)[] = [];

  constructor(private readonly options: VaultOptions) {
    this.secrets = new NamedSecrets(options.keychain, this.redactor);
    this.expander = new Expander(options.environment, this.secrets, this.redactor);
    const { expander, redactor } = this;
    this.identity = new LiveIdentity({ ...options, expander, redactor });
    this.assertions = new Assertions(this.identity, options.keychain, redactor, options.now);
    this.identity.events.on('account', () => this.personChanged());
  }

  /** `listener` hears of each server whose credentials a person has changed. */
  onChange(listener: (server: string) => void): void {
    this.listeners.push(listener);
  }

  accessTo(server: HttpServerConfig, url: URL): Access | undefined {
    return mayUseOAuth(server)
      ? this.account(server.name).accessFor(targetOf(server, url))
      : undefined;
  }

  /** Gives the way to the header that tells the server who the person is, if it is to be told. */
  assertionFor(
    { assertion }: HttpServerConfig,
    url: URL,
  ): (() => Promise<Record<string, string>>) | undefined {
    if (!assertion) {
      return undefined;
    }
    if (!isConfidential(url)) {
      throw new CredentialError(
        'An assertion must not travel over plain HTTP. Use an https "url".',
      );
    }
    const { header, audience = resourceOf({ url }) } = assertion;
    return async () => ({ [header.toLowerCase()]: await this.assertions.for(audience) });
  }

  async urlOf(server: HttpServerConfig): Promise<URL> {
    const url = parseServerUrl(await this.expander.text(server.url));
    url.searchParams.forEach((value, name) => this.expander.note(name, value));
    return url;
  }

  standingOf(server: ServerConfig): Standing {
    const { signIns, now } = this.options;
    const turnedAwayBy = this.accounts.get(server.name)?.turnedAwayBy;
    return standingOf(server, signIns.find(server.name), now(), turnedAwayBy);
  }

  /**
   * `visit` tries the server, whose refusal says where to sign in. There is no URL if no person
   * is needed, and then the visit is the sign-in.
   */
  async signIn(
    name: string,
    visit: () => Promise<unknown>,
  ): Promise<Pick<SignInFlow, 'done'> & Partial<SignInFlow>> {
    const server = this.options.config.current.servers.get(name);
    if (server?.kind !== 'http') {
      const why = server
        ? 'runs on this machine. Give it its credentials under "env"'
        : 'is not in the config. See "mcp-firewall servers list"';
      throw new CredentialMistake(`The server ${JSON.stringify(name)} ${why}.`);
    }
    if (server.barred !== undefined) {
      throw new CredentialMistake(`The server "${name}" ${server.barred}`);
    }
    const access = this.accessTo(server, await this.urlOf(server));
    if (!access) {
      throw new CredentialMistake(
        `The server "${name}" has a credential in its "headers". To sign in as well, give it "oauth: {}".`,
      );
    }
    if (!(access instanceof PersonAccess)) {
      await visit();
      await access.insist();
      return { done: Promise.resolve() };
    }
    return this.account(name).signIn(access, visit);
  }

  checkKeychain(): Promise<void> {
    return this.options.keychain.check();
  }

  async signOut(name: string): Promise<SignOut> {
    return this.account(name).signOut(await this.targetOf(name).catch(() => undefined));
  }

  /** For `setup --undo`, which writes its backups into agents' files. */
  getSecret(name: string): Promise<string> {
    return this.secrets.get(name);
  }

  async setSecret(name: string, value: string): Promise<void> {
    await this.secrets.set(name, value);
    this.secretChanged(name, 'secrets/set', `Stored the secret "${name}".`);
  }

  async removeSecret(name: string): Promise<void> {
    await this.secrets.remove(name);
    this.secretChanged(name, 'secrets/remove', `Removed the secret "${name}".`);
  }

  async close(): Promise<void> {
    await Promise.all([this.identity, ...this.accounts.values()].map((each) => each.close()));
  }

  private async targetOf(name: string): Promise<Target | undefined> {
    const server = this.options.config.current.servers.get(name);
    return server?.kind === 'http' ? targetOf(server, await this.urlOf(server)) : undefined;
  }

  private secretChanged(name: string, method: string, detail: string): void {
    this.options.record({ method, detail });
    for (const server of this.options.config.current.servers.values()) {
      if (secretsIn(JSON.stringify({ ...server, policy: undefined })).includes(name)) {
        this.announce(server.name);
      }
    }
  }

  /** A session that a server opened for one person must not serve the next. */
  private personChanged(): void {
    for (const server of this.options.config.current.servers.values()) {
      if (server.kind === 'http' && (server.assertion ?? server.oauth?.grant === 'id_jag')) {
        this.announce(server.name);
      }
    }
  }

  private announce(server: string): void {
    this.listeners.forEach((listener) => listener(server));
  }

  private account(name: string): Account {
    const { expander, redactor, identity, options } = this;
    const account =
      this.accounts.get(name) ??
      new Account(name, {
        ...options,
        expander,
        redactor,
        identity,
        record: (server, method, detail) =>
          options.record({ server, method, detail: redactor.mask(detail) }),
        onChange: (server) => this.announce(server),
      });
    this.accounts.set(name, account);
    return account;
  }
}
