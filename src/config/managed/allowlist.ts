/** Matches a user's server against an entry of a managed file's allowlist. */
import type { ServerConfig } from '../schema.js';
import { findServerUrlProblem } from '../variables.js';

interface PermittedCommand {
  readonly command: string;
  /** `*` is any one argument, and `**` at the end is any number. */
  readonly args: readonly string[];
  /** The variables that the user may set. Some, such as NODE_OPTIONS, choose what runs. */
  readonly env: readonly string[];
}

type Entry = { readonly url: string } | PermittedCommand;

/** A host may not have a `*`, so a label stands in for it while the pattern is parsed. */
const ANY_LABEL = 'any-label-of-a-pattern';
/** Servers disagree on what such a path refers to. */
const UNCLEAR_PATH = /%2f|%5c|%2e|%25|%00|;|\/\//i;
/** A parser skips backslashes and tabs before the host, so a slash after those does not end it. */
const WHOLE_ORIGIN = /^\s*https?:\/\/[^\s/\\]+\//i;

export function matchesAllowlistEntry(server: ServerConfig, permitted: Entry): boolean {
  return 'url' in permitted
    ? server.kind === 'http' && matchesAllowlistUrl(server.url, permitted.url)
    : server.kind === 'stdio' &&
        matchesWord(server.command, permitted.command) &&
        matchesArguments(server.args, permitted.args) &&
        Object.keys(server.env).every((name) => permitted.env.includes(name));
}

/** Whether `other` also matches a server that `entry` is meant for. */
export function allowlistEntriesOverlap(entry: Entry, other: Entry): boolean {
  if ('url' in entry) {
    return 'url' in other && matchesAllowlistUrl(entry.url.replaceAll('*', 'x'), other.url);
  }
  const fewest = entry.args.filter((word) => word !== '**');
  return (
    'command' in other && entry.command === other.command && matchesArguments(fewest, other.args)
  );
}

export function findAllowlistUrlProblem(pattern: string): string | undefined {
  const literal = withLabel(pattern).replace(/(\/\*)?(\?\*)?$/, '');
  if (literal.includes('*')) {
    return 'A * may be the start of the host (*.example.com), the end of the path (/*) or the whole query (?*).';
  }
  return findServerUrlProblem(literal);
}

/** A variable may hold anything, so it matches only if the pattern allows anything from there on. */
export function matchesAllowlistUrl(written: string, pattern: string): boolean {
  const [known = '', rest] = written.split('${');
  const url = URL.parse(known);
  if (!url) {
    return false;
  }
  const wanted = new URL(withLabel(pattern));
  const isFolder = wanted.pathname.endsWith('/*');
  const isAnyQuery = wanted.search === '?*' || (isFolder && wanted.search === '');
  const isAnyPath = wanted.pathname === '/*';
  const isFree = isAnyQuery && (known.includes('?') || (isAnyPath && WHOLE_ORIGIN.test(known)));
  const matchesPath = isFolder
    ? `${url.pathname}/`.startsWith(wanted.pathname.slice(0, -1)) &&
      (isAnyPath || !UNCLEAR_PATH.test(url.pathname))
    : url.pathname.replace(/\/$/, '') === wanted.pathname.replace(/\/$/, '');
  return (
    (rest === undefined || isFree) &&
    url.protocol === wanted.protocol &&
    url.port === wanted.port &&
    matchesHost(url.hostname, wanted.hostname) &&
    matchesPath &&
    (isAnyQuery || url.search === wanted.search)
  );
}

function withLabel(pattern: string): string {
  return pattern.replace(/^(https?:\/\/)\*(?=\.[^./]+\.)/i, `$1${ANY_LABEL}`);
}

function matchesHost(host: string, wanted: string): boolean {
  return wanted.startsWith(`${ANY_LABEL}.`)
    ? host.endsWith(wanted.slice(ANY_LABEL.length))
    : host === wanted;
}

function matchesArguments(args: readonly string[], wanted: readonly string[]): boolean {
  const isOpen = wanted.at(-1) === '**';
  const fixed = isOpen ? wanted.slice(0, -1) : wanted;
  return (
    (isOpen ? args.length >= fixed.length : args.length === fixed.length) &&
    fixed.every((word, index) => word === '*' || matchesWord(args[index] ?? '', word))
  );
}

function matchesWord(written: string, wanted: string): boolean {
  return written === wanted && !written.includes('${');
}
