/** How values are laid out in the system keychain. docs/keychain.md promises this to users. */
import { createHash } from 'node:crypto';
import { z } from 'zod';

/** Windows refuses more (CRED_MAX_CREDENTIAL_BLOB_SIZE). */
const ITEM_BYTES = 2560;

const MARK = 'mcp-firewall:';
const VERSION_1 = `${MARK}1:`;

export const KEYCHAIN_PART_SLOTS = ['a', 'b'] as const;
export type KeychainPartSlot = (typeof KEYCHAIN_PART_SLOTS)[number];

const manifestSchema = z.object({
  slot: z.enum(KEYCHAIN_PART_SLOTS),
  parts: z.int().nonnegative(),
  sha256: z.string(),
});
export type KeychainPartManifest = z.infer<typeof manifestSchema>;

/** What the item under a value's own name holds. */
export type KeychainEntryHead =
  | { readonly kind: 'value'; readonly value: string }
  | { readonly kind: 'manifest'; readonly manifest: KeychainPartManifest }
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

export function keychainPartName(account: string, slot: KeychainPartSlot, index: number): string {
  return `${account}#${slot}${index}`;
}

export function splitKeychainValue(
  value: string,
  slot: KeychainPartSlot,
): { head: string; parts: string[] } {
  if (fitsAsItIs(value)) {
    return { head: value, parts: [] };
  }
  const base64 = Buffer.from(value).toString('base64');
  const parts = Array.from({ length: Math.ceil(base64.length / ITEM_BYTES) }, (_, index) =>
    base64.slice(index * ITEM_BYTES, (index + 1) * ITEM_BYTES),
  );
  const manifest: KeychainPartManifest = { slot, parts: parts.length, sha256: sha256(value) };
  return { head: VERSION_1 + JSON.stringify(manifest), parts };
}

export function parseKeychainEntryHead(text: string): KeychainEntryHead {
  if (!text.startsWith(MARK)) {
    return { kind: 'value', value: text };
  }
  if (!text.startsWith(VERSION_1)) {
    return { kind: /^\d+:/.test(text.slice(MARK.length)) ? 'newer' : 'damaged' };
  }
  try {
    const manifest = manifestSchema.parse(JSON.parse(text.slice(VERSION_1.length)));
    return { kind: 'manifest', manifest };
  } catch {
    return { kind: 'damaged' };
  }
}

/** Undefined unless these are the parts that the manifest was written for. */
export function joinKeychainParts(
  manifest: KeychainPartManifest,
  parts: readonly string[],
): string | undefined {
  const value = Buffer.from(parts.join(''), 'base64').toString();
  return sha256(value) === manifest.sha256 ? value : undefined;
}

/** keytar refuses an empty value, and libsecret cuts one at a NUL. */
function fitsAsItIs(value: string): boolean {
  return (
    value !== '' &&
    !value.includes('\0') &&
    !value.startsWith(MARK) &&
    Buffer.byteLength(value) <= ITEM_BYTES
  );
}

function sha256(text: string): string {
  return createHash('sha256').update(text).digest('hex');
}
