const LOOPBACK_HOST = /^(localhost|127\.0\.0\.1|\[::1\])(:\d{1,5})?$/;

/**
 * Returns the reason to reject a request, if any. A web page can send requests to loopback, which
 * shows in `Origin`, and with DNS rebinding can read the responses, which shows in `Host`. `Host`
 * may have any port, since the port may be forwarded.
 */
export function findForeignOrigin(host = '', origin?: string): string | undefined {
  const own = LOOPBACK_HOST.exec(host.toLowerCase());
  if (!own) {
    return 'The Host header must name 127.0.0.1 or localhost.';
  }
  if (origin === undefined) {
    return undefined;
  }
  const page = LOOPBACK_HOST.exec(/^http:\/\/(.*)$/.exec(origin.toLowerCase())?.[1] ?? '');
  const isOwn = page !== null && page[2] === own[2];
  return isOwn ? undefined : 'Pages of another origin may not call the firewall.';
}
