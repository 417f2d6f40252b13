import { CredentialError } from '../errors.js';
import type { Keychain } from '../keychain/keychain.js';
import { parseJsonOrUndefined } from '../parse-json.js';
import type { Redactor } from '../redaction/redactor.js';
import type { SignInIndexEntry, SignInIndex } from '../sign-in-index.js';
import { oauthGrantSchema, type OAuthGrant } from './grant.js';

/** One server's grant in the keychain, and its line in the index of sign-ins. */
export class OAuthGrantStore {
  /** A renewal that the keychain would not take. Its refresh token is the only good one. */
  unsaved: OAuthGrant | undefined;
  private readonly entry: string;

  constructor(
    private readonly server: string,
    private readonly keychain: Keychain,
    private readonly signIns: SignInIndex,
    private readonly redactor: Redactor,
  ) {
    this.entry = `grant:${server}`;
  }

  /** Nothing unless there is a grant, live or ended. */
  get indexed(): SignInIndexEntry | undefined {
    const found = this.signIns.find(this.server);
    return found?.state === 'wanted' ? undefined : found;
  }

  /** Throws if the keychain is locked or faulty, which must not pass for being signed out. */
  async read(): Promise<OAuthGrant | undefined> {
    await this.catchUp();
    const text = await this.keychain.get(this.entry);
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
      this.redactor.addToken(this.server, secret);
    }
    return grant;
  }

  async write(grant: OAuthGrant): Promise<void> {
    await this.keychain.set(this.entry, JSON.stringify(grant));
    this.index(grant, grant.tokens?.refresh !== undefined);
    this.unsaved = undefined;
  }

  /** Like `write`, for a grant that has made the stored one useless: a failure is tried again. */
  async replace(grant: OAuthGrant): Promise<void> {
    this.unsaved = grant;
    await this.write(grant);
  }

  async catchUp(): Promise<void> {
    if (this.unsaved) {
      await this.write(this.unsaved);
    }
  }

  index({ server: resource, provider, tokens }: OAuthGrant, isRenewable: boolean): void {
    this.signIns.save({
      server: this.server,
      resource,
      issuer: provider.issuer,
      state: tokens ? 'signed-in' : 'expired',
      endsAt: isRenewable ? null : (tokens?.expiresAt ?? null),
      isRenewable,
    });
  }

  /** So that a server with no grant shows as needing one after a restart too. */
  markWanted(resource: string): void {
    const found = this.signIns.find(this.server);
    if (!found || (found.state === 'wanted' && found.resource !== resource)) {
      const blank = { issuer: '', endsAt: null, isRenewable: false };
      this.signIns.save({ ...blank, server: this.server, resource, state: 'wanted' });
    }
  }

  unmarkWanted(): void {
    if (this.signIns.find(this.server)?.state === 'wanted') {
      this.signIns.remove(this.server);
    }
  }

  async remove({ isInKeychain }: { isInKeychain: boolean }): Promise<void> {
    if (isInKeychain) {
      await this.keychain.delete(this.entry);
    }
    this.signIns.remove(this.server);
    this.unsaved = undefined;
  }
}
