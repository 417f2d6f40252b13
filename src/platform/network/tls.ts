import { readFileSync } from 'node:fs';
import { createSecureContext, type SecureContext } from 'node:tls';
import { trustedCaCertificates } from './trust.js';

/** Paths of PEM files: a client certificate with its key, and further authorities to trust. */
export interface TlsFiles {
  readonly cert?: string;
  readonly key?: string;
  readonly ca?: string;
  /** Trusts `ca` and no other authority, not even one that the environment names. */
  readonly isPinned?: boolean;
}

/** For a company's service: where its authority is given, no other can stand in for it. */
export function withPinnedCa(files: TlsFiles | undefined): TlsFiles | undefined {
  return files?.ca === undefined ? files : { ...files, isPinned: true };
}

export function createTlsOptions(
  files: TlsFiles,
  environment: NodeJS.ProcessEnv,
): { secureContext: SecureContext; rejectUnauthorized: true } {
  const [cert, key, ca] = [files.cert, files.key, files.ca].map((file) => file && readPem(file));
  const others = files.isPinned ? [] : trustedCaCertificates(environment);
  // Stated, so that NODE_TLS_REJECT_UNAUTHORIZED and NODE_OPTIONS cannot loosen either.
  const secureContext = createSecureContext({
    cert,
    key,
    ca: [...others, ...(ca ? [ca] : [])],
    minVersion: 'TLSv1.2',
  });
  return { secureContext, rejectUnauthorized: true };
}

/** A file is empty for a moment while it is rewritten, and Node would take that for no file. */
function readPem(file: string): string {
  const text = readFileSync(file, 'utf8');
  if (text === '') {
    throw new Error(`${file} is empty`);
  }
  return text;
}
