import { EventEmitter } from 'node:events';
import type { HttpServerConfig, ServerConfig } from '../config/schema.js';
import { parseServerUrl, secretReferencesIn } from '../config/variables.js';
import { isHttpsOrLoopback } from '../platform/network/addresses.js';
import { CredentialError, CredentialUsageError } from './errors.js';
import { UserAssertionSigner } from './identity/assertions.js';
import { UserIdentityService } from './identity/user-identity.js';
import type { AuthorizationCodeFlow } from './oauth/authorization-code-flow.js';
import { AuthorizationCodeProvider } from './oauth/authorization-code-provider.js';
import type { VaultContext } from './oauth/context.js';
import { ServerOAuthAccount } from './oauth/server-account.js';
import {
  canonicalResourceUri,
  mayUseOAuth,
  oauthTargetOf,
  type OAuthTarget,
} from './oauth/target.js';
import type { TokenProvider } from './oauth/token-provider.js';
import { Redactor } from './redaction/redactor.js';
import {
  serverSignInStatus,
  type ServerSignInStatus,
  type SignOutResult,
} from './sign-in-status.js';
import { KeychainSecretCache, VariableExpander } from './variable-expander.js';

interface VaultOptions extends Omit<VaultContext, 'expander' | 'redactor'> {
  readonly environment: NodeJS.ProcessEnv;
}

/** Holds every upstream credential of the daemon. Agents get none of them. */
export class CredentialVault {
  /** `change` names a server whose credentials the user has changed. */
  readonly events = new EventEmitter<{ change: [server: string] }>();
  readonly redactor = new Redactor();
  readonly expander: VariableExpander;
  readonly identity: UserIdentityService;
  readonly assertions: UserAssertionSigner;
  private readonly context: VaultContext;
  private readonly secrets: KeychainSecretCache;
  private readonly accounts = new Map<string, ServerOAuthAccount>();

  constructor(options: VaultOptions) {
    this.secrets = new KeychainSecretCache(options.keychain, this.redactor);
    this.expander = new VariableExpander(options.environment, this.secrets, this.redactor);
    this.context = { ...options, expander: this.expander, redactor: this.redactor };
    this.identity = new UserIdentityService(this.context);
    this.assertions = new UserAssertionSigner(this.identity, this.context);
    this.identity.events.on('account', () => this.userChanged());
  }

  tokenProviderFor(server: HttpServerConfig, url: URL): TokenProvider | undefined {
    return mayUseOAuth(server)
      ? this.account(server.name).tokenProviderFor(oauthTargetOf(server, url))
      : undefined;
  }

  /** Returns a function that makes the header with the user's identity, if the server is to get one. */
  assertionFor(
    { assertion }: HttpServerConfig,
    url: URL,
  ): (() => Promise<Record<string, string>>) | undefined {
    if (!assertion) {
      return undefined;
    }
    if (!isHttpsOrLoopback(url)) {
      throw new CredentialError(
        'An assertion must not travel over plain HTTP. Use an https "url".',
      );
    }
    const { header, audience = canonicalResourceUri({ url }) } = assertion;
    return async () => ({ [header.toLowerCase()]: await this.assertions.sign(audience) });
  }

  async urlOf(server: HttpServerConfig): Promise<URL> {
    const url = parseServerUrl(await this.expander.expand(server.url));
    url.searchParams.forEach((value, name) => this.expander.trackSecrets(name, value));
    return url;
  }

  signInStatusOf(server: ServerConfig): ServerSignInStatus {
    const { signIns, now } = this.context;
    const rejectedBy = this.accounts.get(server.name)?.rejectedBy;
    return serverSignInStatus(server, signIns.find(server.name), now(), rejectedBy);
  }

  /**
   * `probeServer` contacts the server, whose challenge says where to sign in. A grant that needs no
   * browser is completed at once, and the result then has no URL.
   */
  async signIn(
    name: string,
    probeServer: () => Promise<unknown>,
  ): Promise<Pick<AuthorizationCodeFlow, 'done'> & Partial<AuthorizationCodeFlow>> {
    const server = this.context.config.current.servers.get(name);
    if (server?.kind !== 'http') {
      const why = server
        ? 'runs on this machine. Give it its credentials under "env"'
        : 'is not in the config. See "mcp-firewall servers list"';
      throw new CredentialUsageError(`The server ${JSON.stringify(name)} ${why}.`);
    }
    if (server.forbiddenReason !== undefined) {
      throw new CredentialUsageError(`The server "${name}" ${server.forbiddenReason}`);
    }
    const provider = this.tokenProviderFor(server, await this.urlOf(server));
    if (!provider) {
      throw new CredentialUsageError(
        `The server "${name}" has a credential in its "headers". To sign in as well, give it "oauth: {}".`,
      );
    }
    if (!(provider instanceof AuthorizationCodeProvider)) {
      await probeServer();
      await provider.requireToken();
      return { done: Promise.resolve() };
    }
    return this.account(name).signIn(provider, probeServer);
  }

  checkKeychain(): Promise<void> {
    return this.context.keychain.check();
  }

  async signOut(name: string): Promise<SignOutResult> {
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

  private async targetOf(name: string): Promise<OAuthTarget | undefined> {
    const server = this.context.config.current.servers.get(name);
    return server?.kind === 'http' ? oauthTargetOf(server, await this.urlOf(server)) : undefined;
  }

  private secretChanged(name: string, method: string, detail: string): void {
    this.context.record({ method, detail });
    for (const server of this.context.config.current.servers.values()) {
      if (secretReferencesIn(JSON.stringify({ ...server, policy: undefined })).includes(name)) {
        this.events.emit('change', server.name);
      }
    }
  }

  /** A session that a server opened for one user must not serve the next. */
  private userChanged(): void {
    for (const server of this.context.config.current.servers.values()) {
      if (server.kind === 'http' && (server.assertion ?? server.oauth?.grant === 'id_jag')) {
        this.events.emit('change', server.name);
      }
    }
  }

  private account(name: string): ServerOAuthAccount {
    const { context, identity, events } = this;
    const account =
      this.accounts.get(name) ?? new ServerOAuthAccount(name, { ...context, identity, events });
    this.accounts.set(name, account);
    return account;
  }
}
