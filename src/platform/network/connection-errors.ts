import type { TlsFiles } from './tls.js';

const UNKNOWN_AUTHORITY = /^(UNABLE_TO_(GET_ISSUER|VERIFY_LEAF)|(DEPTH_ZERO_)?SELF_SIGNED_CERT)/;
const OLD_TLS = /unsupported protocol|alert protocol version/;
const BROKEN_CONNECTION = ['UND_ERR_SOCKET', 'ECONNRESET'];
const TUNNEL_REFUSED = /^Proxy response \((\d+)\)/;

/** Says of a failed connection what a person on a company's network needs to know. */
export function explainConnectionError(
  error: unknown,
  proxy: URL | undefined,
  tls: TlsFiles = {},
): unknown {
  // A host with several addresses fails with an AggregateError, whose own message is blank.
  const first: unknown = error instanceof AggregateError ? error.errors[0] : error;
  if (!(first instanceof Error)) {
    return error;
  }
  // Only the proxy's host is named: its URL may hold a password.
  const message = (proxy ? `through the proxy ${proxy.host}, ` : '') + describe(first, tls);
  return message === first.message ? first : new Error(message, { cause: first });
}

function describe({ code = '', message }: NodeJS.ErrnoException, tls: TlsFiles): string {
  if (UNKNOWN_AUTHORITY.test(code) && tls.isPinned) {
    return `${message}. Only the authority in its "tls.ca" is trusted`;
  }
  if (UNKNOWN_AUTHORITY.test(code)) {
    return `${message}. To trust its authority, name that one's PEM file in NODE_EXTRA_CA_CERTS and restart the daemon`;
  }
  if (OLD_TLS.test(message)) {
    return 'it does not offer TLS 1.2 or later';
  }
  if (BROKEN_CONNECTION.includes(code)) {
    return `the connection broke (${message}), so the request may have arrived`;
  }
  const [, status] = TUNNEL_REFUSED.exec(message) ?? [];
  return status ? `which answered HTTP ${status}` : message;
}
