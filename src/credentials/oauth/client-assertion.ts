import { createPrivateKey, randomUUID, type KeyObject } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import type { OAuthConfig } from '../../config/oauth-schema.js';
import { CredentialError } from '../errors.js';

const ALGORITHMS = new Map([
  ['prime256v1', 'ES256'],
  ['secp384r1', 'ES384'],
  ['secp521r1', 'ES512'],
  ['ed25519', 'EdDSA'],
]);

export interface ClientAssertionInput {
  readonly clientId: string;
  readonly audience: string;
  /** PEM, or the path of a file that holds it. */
  readonly key: string;
}

/** The JWT with which a client proves itself under `private_key_jwt` (RFC 7523). */
export async function signClientAssertion(
  { clientId, audience, key }: ClientAssertionInput,
  { signing_algorithm, key_id }: OAuthConfig,
): Promise<string> {
  const { SignJWT } = await import('jose');
  const privateKey = await readKey(key);
  const kind = privateKey.asymmetricKeyDetails?.namedCurve ?? privateKey.asymmetricKeyType ?? '';
  const alg = signing_algorithm ?? ALGORITHMS.get(kind) ?? 'RS256';
  return new SignJWT({ iss: clientId, sub: clientId, aud: audience, jti: randomUUID() })
    .setProtectedHeader({ alg, kid: key_id })
    .setIssuedAt()
    .setExpirationTime('2m')
    .sign(privateKey)
    .catch(() => {
      throw new CredentialError(
        `Its "private_key" (${kind}) cannot sign with ${alg}. Check "signing_algorithm"; an RSA key needs 2048 bits or more.`,
      );
    });
}

async function readKey(key: string): Promise<KeyObject> {
  try {
    return createPrivateKey(key.includes('-----BEGIN') ? key : await readFile(key));
  } catch {
    // The error of a failed read would quote the value, which may be a key in another format.
    throw new CredentialError(
      '"private_key" is neither an unencrypted PEM key nor a file that holds one.',
    );
  }
}
