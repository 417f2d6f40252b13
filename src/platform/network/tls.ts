import { readFileSync } from 'node:fs';
import tls, { createSecureContext, type SecureContext } from 'node:tls';

/** Paths of PEM files: a client certificate with its key, and more CA certificates to trust. */
export interface TlsFiles {
  readonly cert?: string;
  readonly key?: string;
  readonly ca?: string;
  /** Trusts only `ca`, and not even the CA certificates that the environment names. */
  readonly isPinned?: boolean;
}

/** If `ca` is given, trusts no other CA certificate. It is for a company's own services. */
export function withPinnedCa(files: TlsFiles | undefined): TlsFiles | undefined {
  return files?.ca === undefined ? files : { ...files, isPinned: true };
}

export function createTlsOptions(
  files: TlsFiles,
  environment: NodeJS.ProcessEnv,
): { secureContext: SecureContext; rejectUnauthorized: true } {
  const [cert, key, ca] = [files.cert, files.key, files.ca].map((file) => file && readPem(file));
  const others = files.isPinned ? [] : trustedCaCertificates(environment);
  const trusted = ca ? [...others, ca] : others;
  // Both settings are explicit, so that NODE_TLS_REJECT_UNAUTHORIZED and NODE_OPTIONS cannot loosen them.
  const secureContext = createSecureContext({ cert, key, ca: trusted, minVersion: 'TLSv1.2' });
  return { secureContext, rejectUnauthorized: true };
}

/** A file is briefly empty while it is rewritten, and Node would treat that as no file. */
function readPem(file: string): string {
  const text = readFileSync(file, 'utf8');
  if (text === '') {
    throw new Error(`${file} is empty`);
  }
  return text;
}

/** Where Linux distributions and macOS keep a bundle of the system's CA certificates. */
const SYSTEM_BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/etc/ssl/cert.pem',
];

/** Node's CA certificates, the system's, and those that the environment names, as PEM. */
function trustedCaCertificates(environment: NodeJS.ProcessEnv): string[] {
  const named = [environment.NODE_EXTRA_CA_CERTS, environment.SSL_CERT_FILE];
  return [...tls.rootCertificates, ...systemCaCertificates(), ...named.flatMap(readBundle)];
}

function systemCaCertificates(): string[] {
  // The cast is for Node 22.15 and later, which can read the macOS and Windows stores too.
  const { getCACertificates } = tls as { getCACertificates?: (store: 'system') => string[] };
  return getCACertificates?.('system') ?? SYSTEM_BUNDLES.flatMap(readBundle).slice(0, 1);
}

function readBundle(file: string | undefined): string[] {
  try {
    return file ? [readFileSync(file, 'utf8')] : [];
  } catch {
    // Trusting fewer certificates is safe, and a connection that needs the file reports its own error.
    return [];
  }
}
