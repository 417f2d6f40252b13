import { BlockList, isIPv6 } from 'node:net';

const INTERNAL = new BlockList();
for (const range of [
  '0.0.0.0/8',
  '10.0.0.0/8',
  '100.64.0.0/10',
  '127.0.0.0/8',
  '169.254.0.0/16',
  '172.16.0.0/12',
  '192.168.0.0/16',
  '::/127',
  'fc00::/7',
  'fe80::/10',
]) {
  const [network = '', prefix] = range.split('/');
  INTERNAL.addSubnet(network, Number(prefix), isIPv6(network) ? 'ipv6' : 'ipv4');
}

export function isLoopbackUrl({ hostname }: URL): boolean {
  return /^(localhost|127(\.\d+){3}|\[::1\])$/.test(hostname);
}

/** Whether a credential may travel there: encrypted, or without leaving the machine. */
export function isHttpsOrLoopback(url: URL): boolean {
  return url.protocol === 'https:' || (url.protocol === 'http:' && isLoopbackUrl(url));
}

/** Whether the URL names this machine, or gives an address on a private or link-local network. */
export function isPrivateNetworkUrl({ hostname }: URL): boolean {
  const address = hostname.replace(/^\[|\]$/g, '');
  const isLocalName = /(^|\.)localhost\.?$/.test(hostname);
  return isLocalName || INTERNAL.check(address, isIPv6(address) ? 'ipv6' : 'ipv4');
}
