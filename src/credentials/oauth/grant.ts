/** The stored form of a server's sign-in. Every later release must be able to read it. */
import { z } from 'zod';
import { clientAuthMethodSchema } from '../../config/oauth-schema.js';
import { parseJsonOrUndefined } from '../../platform/json/values.js';
import { CredentialError } from '../errors.js';
import type { SignedInServer } from '../sign-in-status.js';
import type { VaultContext } from './context.js';

/** What is needed to renew and revoke a token without repeating discovery. */
const providerSchema = z.object({
  issuer: z.string(),
  /** Whether `tokenUrl` is on the issuer's origin, or comes from metadata on that origin. */
  isIssuerProven: z.boolean(),
  tokenUrl: z.string(),
  revocationUrl: z.string().optional(),
  /** The `resource` parameter, exactly as it was advertised or configured. */
  resource: z.string().optional(),
  resourceMetadataUrl: z.string().optional(),
});

const clientSchema = z.object({
  id: z.string(),
  /** Only a secret from dynamic registration. A configured one is read from the config each time. */
  secret: z.string().optional(),
  authMethod: clientAuthMethodSchema,
  source: z.enum(['configured', 'metadata-document', 'registered']),
});

const tokensSchema = z.object({
  access: z.string(),
  refresh: z.string().optional(),
  scopes: z.array(z.string()),
  issuedAt: z.number(),
  expiresAt: z.number().optional(),
});

export const oauthGrantSchema = z.object({
  version: z.literal(1),
  /** The server that the tokens are for. */
  server: z.string(),
  /** A digest of the settings under which they were obtained. */
  settings: z.string(),
  provider: providerSchema,
  client: clientSchema,
  /** What the sign-in asked for. A provider may grant less, or grant it under other names. */
  askedScopes: z.array(z.string()).optional(),
  /** Absent once the tokens have expired or the provider has permanently refused them. */
  tokens: tokensSchema.optional(),
});

export type AuthorizationServer = z.infer<typeof providerSchema>;
export type OAuthClient = z.infer<typeof clientSchema>;
export type OAuthTokens = z.infer<typeof tokensSchema>;
export type OAuthGrant = z.infer<typeof oauthGrantSchema>;

export const OFFLINE_ACCESS_SCOPE = 'offline_access';

export function mergeScopes(...lists: (readonly string[] | undefined)[]): string[] {
  return [...new Set(lists.flatMap((list) => list ?? []))];
}

/** Keeps one server's grant in the keychain, and its entry in the sign-in index. */
export class OAuthGrantStore {
  /** A renewed grant that the keychain has not stored yet. The stored refresh token no longer works. */
  unsaved: OAuthGrant | undefined;
  private readonly entry: string;

  constructor(
    private readonly server: string,
    private readonly context: VaultContext,
  ) {
    this.entry = `grant:${server}`;
  }

  /** The index's entry, if there is a grant. The grant may have expired. */
  get indexed(): SignedInServer | undefined {
    const found = this.context.signIns.find(this.server);
    return found?.state === 'wanted' ? undefined : found;
  }

  /** Throws if the keychain is locked or faulty, which must not be mistaken for being signed out. */
  async read(): Promise<OAuthGrant | undefined> {
    await this.flush();
    const text = await this.context.keychain.get(this.entry);
    if (text === undefined) {
      return undefined;
    }
    const grant = oauthGrantSchema.safeParse(parseJsonOrUndefined(text)).data;
    if (!grant) {
      throw new CredentialError(
        `Its sign-in in the keychain is damaged, or from a newer release. Remove it with: mcp-firewall logout ${this.server}`,
      );
    }
    for (const secret of [grant.tokens?.access, grant.tokens?.refresh, grant.client.secret]) {
      this.context.redactor.addToken(this.server, secret);
    }
    return grant;
  }

  async write(grant: OAuthGrant): Promise<void> {
    await this.context.keychain.set(this.entry, JSON.stringify(grant));
    this.index(grant, grant.tokens?.refresh !== undefined);
    this.unsaved = undefined;
  }

  /** Like `write`, for a grant that invalidates the stored one. `flush` retries a failed write. */
  async replace(grant: OAuthGrant): Promise<void> {
    this.unsaved = grant;
    await this.write(grant);
  }

  async flush(): Promise<void> {
    if (this.unsaved) {
      await this.write(this.unsaved);
    }
  }

  index({ server: resource, provider, tokens }: OAuthGrant, isRenewable: boolean): void {
    this.context.signIns.save({
      server: this.server,
      resource,
      issuer: provider.issuer,
      state: tokens ? 'signed-in' : 'expired',
      endsAt: isRenewable ? null : (tokens?.expiresAt ?? null),
      isRenewable,
    });
  }

  /** Records that the server needs a sign-in, so that its status survives a restart. */
  markSignInWanted(resource: string): void {
    const found = this.context.signIns.find(this.server);
    if (!found || (found.state === 'wanted' && found.resource !== resource)) {
      const blank = { issuer: '', endsAt: null, isRenewable: false };
      this.context.signIns.save({ ...blank, server: this.server, resource, state: 'wanted' });
    }
  }

  clearSignInWanted(): void {
    if (this.context.signIns.find(this.server)?.state === 'wanted') {
      this.context.signIns.remove(this.server);
    }
  }

  async remove({ isInKeychain }: { isInKeychain: boolean }): Promise<void> {
    if (isInKeychain) {
      await this.context.keychain.delete(this.entry);
    }
    this.context.signIns.remove(this.server);
    this.unsaved = undefined;
  }
}
