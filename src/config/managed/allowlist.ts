/** Matches a user's server against an entry of a managed file's allowlist. */
import { win32 } from 'node:path';
import { countWithNoun } from '../../platform/plural.js';
import type { ConfigFinding, ConfigPath } from '../../policy/syntax/findings.js';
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

interface Mismatch {
  /** It quotes no argument, variable's value or URL of the user's, as any of them may be a secret. */
  readonly text: string;
  /** How much of the entry did match. Zero if the entry is for another server altogether. */
  readonly closeness: number;
}

/** The closeness of an entry whose arguments all match, which beats any number of some of them. */
const ALL_ARGUMENTS = 1_000_000;
/** A host may not have a `*`, so a label stands in for it while the pattern is parsed. */
const ANY_LABEL = 'any-label-of-a-pattern';
/** Servers disagree on what such a path refers to. */
const UNCLEAR_PATH = /%2f|%5c|%2e|%25|%00|;|\/\//i;
/** A parser skips backslashes and tabs before the host, so a slash after those does not end it. */
const WHOLE_ORIGIN = /^\s*https?:\/\/[^\s/\\]+\//i;

export function matchesAllowlistEntry(server: ServerConfig, permitted: Entry): boolean {
  return findMismatch(server, permitted) === undefined;
}

/** Says what keeps a server that matches no entry from matching the one that it comes closest to. */
export function explainAllowlistMismatch(
  server: ServerConfig,
  allowlist: readonly { readonly name: string; readonly entry: Entry }[],
): string {
  const [closest] = allowlist
    .map(({ name, entry }) => {
      const { text, closeness } = findMismatch(server, entry) ?? { text: '', closeness: 0 };
      // The name decides only between entries that are otherwise as close.
      return { name, text, closeness: closeness + (name === server.name ? 0.5 : 0) };
    })
    .sort((one, other) => other.closeness - one.closeness);
  return closest?.closeness
    ? `It is closest to the entry "${closest.name}", but ${closest.text}.`
    : `No entry has its ${server.kind === 'http' ? 'host' : 'command'}.`;
}

function findMismatch(server: ServerConfig, permitted: Entry): Mismatch | undefined {
  if ('url' in permitted) {
    return server.kind === 'http'
      ? findUrlMismatch(server.url, permitted.url)
      : { text: 'it must have a "url", not a "command"', closeness: 0 };
  }
  if (server.kind !== 'stdio') {
    return { text: 'it must have a "command", not a "url"', closeness: 0 };
  }
  const ofArguments = findArgumentMismatch(server.args, permitted.args);
  if (!matchesWord(server.command, permitted.command)) {
    const isSameProgram = win32.basename(server.command) === win32.basename(permitted.command);
    const text = `its command must be ${JSON.stringify(permitted.command)}`;
    return { text, closeness: isSameProgram ? (ofArguments?.closeness ?? ALL_ARGUMENTS) : 0 };
  }
  const extra = Object.keys(server.env).filter((name) => !permitted.env.includes(name));
  if (ofArguments || extra.length === 0) {
    return ofArguments && { ...ofArguments, closeness: ofArguments.closeness + 1 };
  }
  const names =
    extra.length > 1 ? `variables ${extra.join(', ')} are` : `variable ${extra.join()} is`;
  return { text: `the ${names} not permitted`, closeness: ALL_ARGUMENTS + 1 };
}

/** Warns of a command, an argument or a variable's name that looks like a pattern and is not one. */
export function lintAllowlistEntry(entry: Entry): ConfigFinding[] {
  if ('url' in entry) {
    return [];
  }
  const lint = (path: ConfigPath, word: string, advice: string): ConfigFinding[] => {
    const quoted = JSON.stringify(word);
    if (word.includes('${')) {
      const message = `No server can match ${quoted}, because variables are not expanded here. Write the value itself.`;
      return [{ path, message }];
    }
    const message = `The * in ${quoted} is not a wildcard, so it matches only a literal *. ${advice}`;
    return word.includes('*') ? [{ path, message }] : [];
  };
  const forArguments = 'Write the exact argument, or "*" alone for any one argument.';
  return [
    ...lint(['command'], entry.command, 'Write the exact command.'),
    ...entry.args.flatMap((word, index) =>
      word === '*' || word === '**' ? [] : lint(['args', index], word, forArguments),
    ),
    ...entry.env.flatMap((name, index) => lint(['env', index], name, 'List each variable.')),
  ];
}

/** Whether `other` also matches a server that `entry` is meant for. */
export function allowlistEntriesOverlap(entry: Entry, other: Entry): boolean {
  if ('url' in entry) {
    return 'url' in other && matchesAllowlistUrl(entry.url.replaceAll('*', 'x'), other.url);
  }
  const fewest = entry.args.filter((word) => word !== '**');
  return (
    'command' in other &&
    entry.command === other.command &&
    !findArgumentMismatch(fewest, other.args)
  );
}

export function findAllowlistUrlProblem(pattern: string): string | undefined {
  const literal = withLabel(pattern).replace(/(\/\*)?(\?\*)?$/, '');
  if (literal.includes('*')) {
    return 'A * may be the start of the host (*.example.com), the end of the path (/*) or the whole query (?*).';
  }
  return findServerUrlProblem(literal);
}

export function matchesAllowlistUrl(written: string, pattern: string): boolean {
  return findUrlMismatch(written, pattern) === undefined;
}

/** A variable may hold anything, so it matches only if the pattern allows anything from there on. */
function findUrlMismatch(written: string, pattern: string): Mismatch | undefined {
  const hasVariable = 'its URL has a variable where the entry does not permit every value';
  const [known = '', rest] = written.split('${');
  const url = URL.parse(known);
  if (!url) {
    return { text: hasVariable, closeness: 1 };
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
  const checks: [boolean, string][] = [
    [matchesHost(url.hostname, wanted.hostname), "its URL's host is not permitted"],
    [url.protocol === wanted.protocol, `its URL must start with ${wanted.protocol}//`],
    [url.port === wanted.port, "its URL's port is not permitted"],
    [rest === undefined || isFree, hasVariable],
    [matchesPath, "its URL's path is not permitted"],
    [isAnyQuery || url.search === wanted.search, "its URL's query is not permitted"],
  ];
  const closeness = checks.findIndex(([holds]) => !holds);
  const [, text] = checks[closeness] ?? [];
  return text === undefined ? undefined : { text, closeness };
}

function withLabel(pattern: string): string {
  return pattern.replace(/^(https?:\/\/)\*(?=\.[^./]+\.)/i, `$1${ANY_LABEL}`);
}

function matchesHost(host: string, wanted: string): boolean {
  return wanted.startsWith(`${ANY_LABEL}.`)
    ? host.endsWith(wanted.slice(ANY_LABEL.length))
    : host === wanted;
}

function findArgumentMismatch(
  args: readonly string[],
  wanted: readonly string[],
): Mismatch | undefined {
  const isOpen = wanted.at(-1) === '**';
  const fixed = isOpen ? wanted.slice(0, -1) : wanted;
  const index = fixed.findIndex((word, at) => word !== '*' && !matchesWord(args[at] ?? '', word));
  if (index >= 0) {
    const text = `its argument ${index + 1} must be exactly ${JSON.stringify(fixed[index])}`;
    return { text, closeness: index + 1 };
  }
  const expected = `${isOpen ? 'at least ' : ''}${countWithNoun(fixed.length, 'argument')}`;
  return (isOpen ? args.length >= fixed.length : args.length === fixed.length)
    ? undefined
    : { text: `it must have ${expected}, not ${args.length}`, closeness: fixed.length + 1 };
}

function matchesWord(written: string, wanted: string): boolean {
  return written === wanted && !written.includes('${');
}
