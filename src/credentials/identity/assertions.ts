/** Signs the short-lived JWTs that tell a server who the user is. */
import {
  createPrivateKey,
  createPublicKey,
  generateKeyPairSync,
  type KeyObject,
} from 'node:crypto';
import type { JSONWebKeySet, JWK } from 'jose';
import { CredentialError } from '../errors.js';
import type { VaultContext } from '../oauth/context.js';
import type { UserIdentityService } from './user-identity.js';

const ENTRY = 'identity:signing-key';
const ALGORITHM = 'ES256';
const LIFETIME_SECONDS = 300;
/** A JWT is reused for this long, since the redactor has to remember each one. */
const REUSE_MS = 60_000;

interface SigningKey {
  readonly privateKey: KeyObject;
  readonly publicKey: JWK & { kid: string };
}

export class UserAssertionSigner {
  private key: Promise<SigningKey> | undefined;
  /** By audience. */
  private readonly latest = new Map<string, { token: string; payloadJson: string; time: number }>();

  constructor(
    private readonly identity: UserIdentityService,
    private readonly context: VaultContext,
  ) {}

  async keySet(): Promise<JSONWebKeySet> {
    return { keys: [(await this.signingKey()).publicKey] };
  }

  async sign(audience: string): Promise<string> {
    const { user: verified, issuer } = await this.identity.requireUser();
    const { user, email, groups, claims } = verified;
    const name = typeof claims.name === 'string' ? claims.name : undefined;
    const payload = { sub: user, email, name, groups, idp: issuer };
    const [payloadJson, time] = [JSON.stringify(payload), this.context.now()];
    const latest = this.latest.get(audience);
    if (latest?.payloadJson === payloadJson && Math.abs(time - latest.time) < REUSE_MS) {
      return latest.token;
    }
    const { SignJWT } = await import('jose');
    const { privateKey, publicKey } = await this.signingKey();
    const issuedAt = Math.floor(time / 1000);
    const token = await new SignJWT(payload)
      .setProtectedHeader({ alg: ALGORITHM, typ: 'JWT', kid: publicKey.kid })
      .setIssuer('mcp-firewall')
      .setAudience(audience)
      .setIssuedAt(issuedAt)
      .setExpirationTime(issuedAt + LIFETIME_SECONDS)
      .sign(privateKey);
    this.context.redactor.addToken(`#assertion ${audience}`, token);
    this.latest.set(audience, { token, payloadJson, time });
    return token;
  }

  private signingKey(): Promise<SigningKey> {
    this.key ??= this.readKey().catch((error: unknown) => {
      this.key = undefined;
      throw error;
    });
    return this.key;
  }

  private async readKey(): Promise<SigningKey> {
    const { calculateJwkThumbprint, exportJWK } = await import('jose');
    const pem = (await this.context.keychain.get(ENTRY)) ?? (await this.createKey());
    const privateKey = parseKey(pem);
    const jwk = await exportJWK(createPublicKey(privateKey));
    const kid = await calculateJwkThumbprint(jwk);
    return { privateKey, publicKey: { ...jwk, kid, alg: ALGORITHM, use: 'sig' } };
  }

  private async createKey(): Promise<string> {
    const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
    const pem = privateKey.export({ type: 'pkcs8', format: 'pem' }).toString();
    await this.context.keychain.set(ENTRY, pem);
    return pem;
  }
}

function parseKey(pem: string): KeyObject {
  try {
    return createPrivateKey(pem);
  } catch {
    throw new CredentialError(
      `The keychain's entry "${ENTRY}" is damaged. Delete it to get a new key, which servers must then be given.`,
    );
  }
}
