import { createPrivateKey, createPublicKey, generateKeyPairSync } from 'node:crypto';

/**
 * Node 20 can deadlock when a key from `generateKeyPairSync` is exported while the job that made it
 * is collected. A key that is read from PEM shares nothing with that job.
 */
export function makeKeyPair(type: string, options: object = {}) {
  const { privateKey, publicKey } = generateKeyPairSync(type as 'ed25519', {
    ...options,
    privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
    publicKeyEncoding: { type: 'spki', format: 'pem' },
  });
  return { privateKey: createPrivateKey(privateKey), publicKey: createPublicKey(publicKey) };
}
