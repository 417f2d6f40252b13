import { readFileSync } from 'node:fs';
import tls from 'node:tls';

/** Where Linux distributions and macOS keep a bundle of the system's authorities. */
const SYSTEM_BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/etc/ssl/cert.pem',
];

/** Node's own authorities, the system's, and those that the environment names, as PEM. */
export function trustedCaCertificates(environment: NodeJS.ProcessEnv): string[] {
  const named = [environment.NODE_EXTRA_CA_CERTS, environment.SSL_CERT_FILE];
  return [...tls.rootCertificates, ...systemAuthorities(), ...named.flatMap(readBundle)];
}

function systemAuthorities(): string[] {
  // The cast is for Node 22.15 and later, which can read the macOS and Windows stores too.
  const { getCACertificates } = tls as { getCACertificates?: (store: 'system') => string[] };
  return getCACertificates?.('system') ?? SYSTEM_BUNDLES.flatMap(readBundle).slice(0, 1);
}

function readBundle(file: string | undefined): string[] {
  try {
    return file ? [readFileSync(file, 'utf8')] : [];
  } catch {
    // Trusting fewer is safe, and the connection that needed the file says what it lacks.
    return [];
  }
}
