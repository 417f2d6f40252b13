/** Which requests go through the company's proxy, by the variables that curl and npm read. */
import { BlockList, isIP } from 'node:net';
import { isLoopbackUrl } from './addresses.js';

const PROXY_PROTOCOLS = ['http:', 'https:', 'socks:', 'socks5:'];
/** More names for this machine. A proxy would resolve them to its own machine. */
const THIS_MACHINE = /^((.+\.)?localhost\.?|0\.0\.0\.0|\[::\]|\[::ffff:7f[\da-f]{2}:[\da-f]+\])$/;

/** The proxy for this URL, or undefined for a direct connection. */
export function httpProxyFor(url: URL, environment: NodeJS.ProcessEnv): URL | undefined {
  if (isLoopbackUrl(url) || THIS_MACHINE.test(url.hostname)) {
    return undefined;
  }
  const read = (name: string): string =>
    (environment[name.toLowerCase()] || environment[name] || '').trim();
  const name = url.protocol === 'https:' && read('HTTPS_PROXY') ? 'HTTPS_PROXY' : 'HTTP_PROXY';
  const value = read(name);
  const exemptions = read('NO_PROXY').toLowerCase();
  if (!value || exemptions.split(/[,\s]+/).some((entry) => exempts(entry, url))) {
    return undefined;
  }
  // curl accepts `proxy:8080` without a scheme, so users write that.
  const text = value.includes('://') ? value : `http://${value}`;
  const proxy = URL.parse(text);
  if (!proxy || !PROXY_PROTOCOLS.includes(proxy.protocol)) {
    // The value is not quoted: it may hold a password.
    throw new Error(`${name} is not a URL such as http://proxy.example.com:8080`);
  }
  return proxy;
}

/** An entry is `*`, a domain with all below it, an address or a range; and may name a port. */
function exempts(entry: string, url: URL): boolean {
  const [, host = entry, port] = /^(\[.*\]|[^:]*):(\d+)$/.exec(entry) ?? [];
  const ownPort = url.port || (url.protocol === 'https:' ? '443' : '80');
  if (host === '' || (port !== undefined && port !== ownPort)) {
    return false;
  }
  const pattern = bare(host).replace(/^\*?\./, '');
  const target = bare(url.hostname);
  if (pattern === '*') {
    return true;
  }
  return isIP(target) ? isInRange(target, pattern) : `.${target}`.endsWith(`.${pattern}`);
}

function isInRange(address: string, range: string): boolean {
  const [family, bits] = isIP(address) === 6 ? (['ipv6', 128] as const) : (['ipv4', 32] as const);
  const [, network = '', prefix = bits] = /^([^/]+)(?:\/(\d+))?$/.exec(range) ?? [];
  if (isIP(network) !== isIP(address) || Number(prefix) > bits) {
    return false;
  }
  const list = new BlockList();
  list.addSubnet(network, Number(prefix), family);
  return list.check(address, family);
}

function bare(host: string): string {
  return host.replace(/^\[|\]$|\.$/g, '');
}
