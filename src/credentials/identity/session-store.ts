import { z } from 'zod';
import type { IdentityProviderConfig } from '../../config/identity-schema.js';
import { SerialQueue } from '../../platform/serial-queue.js';
import type { Keychain } from '../keychain/keychain.js';
import { parseJsonOrUndefined } from '../parse-json.js';

const ENTRY = 'identity:session';

/** It holds no claims. Whoever can write to the keychain could make them say anything. */
const storedSchema = z.object({
  version: z.literal(1),
  issuer: z.string(),
  clientId: z.string(),
  /** Only ever a reason to refuse: a refresh must not turn one person into another. */
  subject: z.string(),
  refresh: z.string(),
});

type Stored = z.infer<typeof storedSchema>;
type Owner = Pick<IdentityProviderConfig, 'issuer' | 'client_id'>;
export type StoredIdentitySession = Pick<Stored, 'subject' | 'refresh'>;

/** The person's refresh token in the keychain. It outlives any one version of the settings. */
export class IdentitySessionStore {
  /** A renewal that the keychain would not take. Its refresh token is the only good one. */
  private unsaved: Stored | undefined;
  private readonly queue = new SerialQueue();

  constructor(private readonly keychain: Keychain) {}

  /** One piece of work at a time, as a refresh token may work only once. */
  exclusively<T>(work: () => Promise<T>): Promise<T> {
    return this.queue.run(work);
  }

  /** A token of another provider or client is as none, so that it is never sent to this one. */
  async read({ issuer, client_id }: Owner): Promise<StoredIdentitySession | undefined> {
    const stored =
      this.unsaved ??
      storedSchema.safeParse(parseJsonOrUndefined((await this.keychain.get(ENTRY)) ?? '')).data;
    return stored?.issuer === issuer && stored.clientId === client_id ? stored : undefined;
  }

  async write(owner: Owner, kept: StoredIdentitySession): Promise<void> {
    await this.keychain.set(ENTRY, JSON.stringify(toStored(owner, kept)));
    this.unsaved = undefined;
  }

  /** For a token that has made the stored one useless. `catchUp` writes it. */
  replace(owner: Owner, kept: StoredIdentitySession): void {
    this.unsaved = toStored(owner, kept);
  }

  async catchUp(): Promise<void> {
    if (this.unsaved) {
      await this.keychain.set(ENTRY, JSON.stringify(this.unsaved));
      this.unsaved = undefined;
    }
  }

  async remove(): Promise<boolean> {
    const existed = await this.keychain.delete(ENTRY);
    this.unsaved = undefined;
    return existed;
  }
}

function toStored(
  { issuer, client_id: clientId }: Owner,
  { subject, refresh }: StoredIdentitySession,
): Stored {
  return { version: 1, issuer, clientId, subject, refresh };
}
