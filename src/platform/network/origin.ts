const LOOPBACK_HOST = /^(localhost|127\.0\.0\.1|\[::1\])(:\d{1,5})?$/;

/**
 * A web page can send requests to loopback, and with DNS rebinding read the answers. The first
 * shows in `Origin` and the second in `Host`. Any port passes in `Host`, as a forwarded one must.
 * Gives the reason to turn the request away, if there is one.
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
