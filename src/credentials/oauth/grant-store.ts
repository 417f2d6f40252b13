import { CredentialError } from '../errors.js';
import type { Keychain } from '../keychain/keychain.js';
import type { Redactor } from '../redactor.js';
import type { SignIn, SignIns } from '../sign-ins.js';
import { grantSchema, type Grant } from './records.js';

/** One server's grant in the keychain, and its line in the index of sign-ins. */
export class GrantStore {
  private readonly entry: string;

  constructor(
    private readonly server: string,
    private readonly keychain: Keychain,
    private readonly signIns: SignIns,
    private readonly redactor: Redactor,
  ) {
    this.entry = `grant:${server}`;
  }

  get indexed(): SignIn | undefined {
    return this.signIns.find(this.server);
  }

  /** Throws if the keychain is locked or faulty, which must not pass for being signed out. */
  async read(): Promise<Grant | undefined> {
    const text = await this.keychain.get(this.entry);
    if (text === undefined) {
      return undefined;
    }
    const grant = grantSchema.safeParse(parseJson(text)).data;
    if (!grant) {
      throw new CredentialError(
        `Its sign-in in the keychain is damaged, or from a newer release. Remove it with: mcp-firewall logout ${this.server}`,
      );
    }
    for (const secret of [grant.tokens?.access, grant.tokens?.refresh, grant.client.secret]) {
      this.redactor.hold(secret ?? '');
    }
    return grant;
  }

  async write(grant: Grant): Promise<void> {
    await this.keychain.set(this.entry, JSON.stringify(grant));
    this.index(grant, grant.tokens?.refresh !== undefined);
  }

  index({ server: resource, provider, tokens }: Grant, isRenewable: boolean): void {
    this.signIns.save({
      server: this.server,
      resource,
      issuer: provider.issuer,
      state: tokens ? 'signed-in' : 'expired',
      endsAt: isRenewable ? null : (tokens?.expiresAt ?? null),
      isRenewable,
    });
  }

  async remove({ isInKeychain }: { isInKeychain: boolean }): Promise<void> {
    if (isInKeychain) {
      await this.keychain.delete(this.entry);
    }
    this.signIns.remove(this.server);
  }
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
