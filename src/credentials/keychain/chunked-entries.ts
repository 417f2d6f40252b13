/** How values are laid out in the system keychain. docs/credentials.md promises this to users. */
import { createHash } from 'node:crypto';
import { z } from 'zod';
import { KeychainError, type KeychainEntries } from './keychain.js';

/** Windows refuses a larger item (CRED_MAX_CREDENTIAL_BLOB_SIZE). */
const ITEM_BYTES = 2560;

const PREFIX = 'mcp-firewall:';
const VERSION_1 = `${PREFIX}1:`;

const SLOTS = ['a', 'b'] as const;
type Slot = (typeof SLOTS)[number];

const manifestSchema = z.object({
  slot: z.enum(SLOTS),
  parts: z.int().nonnegative(),
  sha256: z.string(),
});

type Manifest = z.infer<typeof manifestSchema>;

/** The content of the item that has the entry's own name. */
type Head =
  | { readonly kind: 'value'; readonly value: string }
  | { readonly kind: 'manifest'; readonly manifest: Manifest }
  | { readonly kind: 'newer' | 'damaged' };

export function keychainServiceName(realHome: string): string {
  return `mcp-firewall-${sha256(realHome).slice(0, 16)}`;
}

/** Windows ignores case in names and limits their length, so a digest tells such names apart. */
export function keychainAccountName(name: string): string {
  if (/^[a-z\d:._-]{1,100}$/.test(name)) {
    return name;
  }
  return `${name.replace(/[^\w:.-]/g, '_').slice(0, 100)}~${sha256(name).slice(0, 16)}`;
}

function partName(account: string, slot: Slot, index: number): string {
  return `${account}#${slot}${index}`;
}

export function splitKeychainValue(value: string, slot: Slot): { head: string; parts: string[] } {
  if (fitsInOneItem(value)) {
    return { head: value, parts: [] };
  }
  const base64 = Buffer.from(value).toString('base64');
  const parts = Array.from({ length: Math.ceil(base64.length / ITEM_BYTES) }, (_, index) =>
    base64.slice(index * ITEM_BYTES, (index + 1) * ITEM_BYTES),
  );
  const manifest: Manifest = { slot, parts: parts.length, sha256: sha256(value) };
  return { head: VERSION_1 + JSON.stringify(manifest), parts };
}

export function parseKeychainEntryHead(text: string): Head {
  if (!text.startsWith(PREFIX)) {
    return { kind: 'value', value: text };
  }
  if (!text.startsWith(VERSION_1)) {
    return { kind: /^\d+:/.test(text.slice(PREFIX.length)) ? 'newer' : 'damaged' };
  }
  try {
    const manifest = manifestSchema.parse(JSON.parse(text.slice(VERSION_1.length)));
    return { kind: 'manifest', manifest };
  } catch {
    return { kind: 'damaged' };
  }
}

/** Undefined unless these are the parts that the manifest was written for. */
export function joinKeychainParts(manifest: Manifest, parts: string[]): string | undefined {
  const value = Buffer.from(parts.join(''), 'base64').toString();
  return sha256(value) === manifest.sha256 ? value : undefined;
}

/** keytar refuses an empty value, and libsecret cuts one at a NUL. */
function fitsInOneItem(value: string): boolean {
  return (
    value !== '' &&
    !value.includes('\0') &&
    !value.startsWith(PREFIX) &&
    Buffer.byteLength(value) <= ITEM_BYTES
  );
}

function sha256(text: string): string {
  return createHash('sha256').update(text).digest('hex');
}

/** It cannot collide with an entry, since no entry's account starts with `#`. */
const PROBE = '#probe';

/** The keychain's own items, each of a limited size. */
export interface SystemKeychainItems {
  read(account: string): Promise<string | undefined>;
  write(account: string, text: string): Promise<void>;
  remove(account: string): Promise<void>;
}

/**
 * Stores values of any size in items. A long value's parts go to the slot that the old value does
 * not use, and a last write switches over, so a crash leaves either the old or the new value whole.
 */
export class ChunkedKeychainEntries implements KeychainEntries {
  constructor(
    private readonly items: SystemKeychainItems,
    private readonly quirks: { readonly lockedLooksEmpty: boolean },
  ) {}

  async get(name: string): Promise<string | undefined> {
    const head = await this.readHead(name);
    switch (head?.kind) {
      case undefined:
        return undefined;
      case 'value':
        return head.value;
      case 'newer':
        throw tooNew(name);
      case 'damaged':
        throw damaged(name);
      case 'manifest': {
        const parts: string[] = [];
        for (let index = 0; index < head.manifest.parts; index++) {
          const part = await this.read(
            partName(keychainAccountName(name), head.manifest.slot, index),
          );
          parts.push(part ?? fail(damaged(name)));
        }
        return joinKeychainParts(head.manifest, parts) ?? fail(damaged(name));
      }
    }
  }

  async set(name: string, value: string): Promise<void> {
    const account = keychainAccountName(name);
    const old = await this.readHead(name);
    if (old?.kind === 'newer') {
      throw tooNew(name);
    }
    const slot = old?.kind === 'manifest' && old.manifest.slot === 'a' ? 'b' : 'a';
    const { head, parts } = splitKeychainValue(value, slot);
    for (const [index, part] of parts.entries()) {
      await this.write(partName(account, slot, index), part);
    }
    await this.write(account, head);
    // The value is stored, so a failure here is ignored. The next write or delete cleans up again.
    await this.removeStaleParts(account, old, { [slot]: parts.length }).catch(() => undefined);
  }

  async delete(name: string): Promise<boolean> {
    const account = keychainAccountName(name);
    const old = await this.readHead(name);
    if (old) {
      await this.items.remove(account);
      // libsecret skips a locked item without an error.
      if ((await this.read(account)) !== undefined) {
        throw new KeychainError(
          `The system keychain kept "${name}" when told to delete it. Unlock it and try again.`,
        );
      }
    }
    await this.removeStaleParts(account, old, {});
    return old !== undefined;
  }

  private async readHead(name: string): Promise<Head | undefined> {
    const text = await this.read(keychainAccountName(name));
    return text === undefined ? undefined : parseKeychainEntryHead(text);
  }

  /** libsecret finds nothing in a locked keyring and reports no error. Only a write fails there. */
  private async read(account: string): Promise<string | undefined> {
    const text = await this.items.read(account);
    if (text !== undefined || !this.quirks.lockedLooksEmpty) {
      return text;
    }
    await this.items.write(PROBE, 'MCP Firewall is checking that this keyring is unlocked.');
    await this.items.remove(PROBE);
    // The write may have prompted the user, who may have unlocked the keyring.
    return this.items.read(account);
  }

  private async write(account: string, text: string): Promise<void> {
    await this.items.write(account, text);
    if ((await this.items.read(account)) !== text) {
      throw new KeychainError(
        'The system keychain took a value but did not give it back. ' +
          'Check that it is unlocked and that the firewall may read from it.',
      );
    }
  }

  /** Removes all but the first `keep` parts. It starts with the last, so that a crash leaves no gap. */
  private async removeStaleParts(
    account: string,
    old: Head | undefined,
    keep: Partial<Record<Slot, number>>,
  ): Promise<void> {
    for (const slot of SLOTS) {
      const first = keep[slot] ?? 0;
      // A damaged value can have a gap, so its manifest says how many parts to remove at least.
      const listed =
        old?.kind === 'manifest' && old.manifest.slot === slot ? old.manifest.parts : 0;
      let end = Math.max(first, listed);
      while ((await this.items.read(partName(account, slot, end))) !== undefined) {
        end++;
      }
      for (let index = end - 1; index >= first; index--) {
        await this.items.remove(partName(account, slot, index));
      }
    }
  }
}

function damaged(name: string): KeychainError {
  return new KeychainError(
    `The entry "${name}" in the system keychain is damaged. Set the secret, or sign in, again.`,
  );
}

function tooNew(name: string): KeychainError {
  return new KeychainError(
    `A newer MCP Firewall wrote the entry "${name}" in the system keychain. ` +
      'Upgrade, or remove the entry.',
  );
}

function fail(error: KeychainError): never {
  throw error;
}
