/** What a URL may refer to, and its other spellings. Servers differ, so every likely one counts. */
import { domainToASCII, domainToUnicode } from 'node:url';
import { TEXT_SCAN_BUDGET_COST, toNfc, type WorkBudget } from './budget.js';
import { getOrInsert } from './cache.js';
import { normalizePath } from './normalize-path.js';

/** One way to write a URL. Each part has its delimiters, so the parts join into the whole. */
export interface UrlParts {
  /** With the `//`, if it has an authority. */
  readonly scheme: string;
  readonly userinfo: string;
  /** With the port. */
  readonly host: string;
  readonly path: string;
  readonly query: string;
  readonly fragment: string;
}

interface Interpretations {
  /** The targets that it may refer to, each in its equivalent spellings. */
  readonly targets: readonly (readonly UrlParts[])[];
  /** Every text that some server may take it for. */
  readonly texts: readonly string[];
  /** The same texts without the query, which usually selects within a target. */
  readonly withoutQuery: readonly string[];
  /** The paths on this machine that a `file:` URL may name. */
  readonly files: readonly string[];
}

export const DEFAULT_URL_PORTS: ReadonlyMap<string, string> = new Map(
  Object.entries({ http: '80', https: '443', ws: '80', wss: '443', ftp: '21' }),
);

/** A URL parser drops the controls and spaces around a URL, and tabs and line breaks within it. */
const START = /^[\0- ]*[a-z][a-z\d+.\t\n\r-]*:/i;
/** `Note: see below` and `HEAD:src` parse as URLs too, so an argument needs more than a colon. */
const LIKELY_URL =
  /^([a-z][a-z\d+.-]+:\/|(java|vb)script:|(https?|wss?|ftp|file|data|blob|about|mailto|tel|urn|jar|view-source):(?! ))/i;
/** RFC 3986, appendix B, with the user's name split off at the last `@`. */
const PARTS = /^([^:]*:)(?:(\/\/)([^/?#]*@)?([^/?#]*))?([^?#]*)([^#]*)(.*)$/s;
const DOT_SEGMENT = /(^|\/)\.\.?(\/|$)/;
const IS_INLINE = /^(data|javascript|vbscript):/i;
/** Up to this length, asking the cache costs less than checking that the text is a URL. */
const MAX_EARLY_LOOKUP = 2048;
const STEPS_PER_URL = 800;
const STEPS_PER_CHARACTER = 10;

const cacheByMessage = new WeakMap<WorkBudget, Map<string, Interpretations>>();

/** Undefined if the text is not a URL. `isUri` means that MCP makes it one, as for a resource. */
export function interpretUrl(
  text: string,
  isUri: boolean,
  budget: WorkBudget,
): Interpretations | undefined {
  const colon = text.indexOf(':');
  budget.spend((colon < 0 ? text.length / 8 : colon * 4) * TEXT_SCAN_BUDGET_COST);
  if (colon < 0) {
    return undefined;
  }
  const cached =
    text.length <= MAX_EARLY_LOOKUP ? cacheByMessage.get(budget)?.get(text) : undefined;
  if (cached) {
    return cached;
  }
  const start = START.exec(text)?.[0];
  if (start === undefined || /^[a-z]:(\\|\/(?!\/))/i.test(text)) {
    return undefined;
  }
  budget.spend(start.length);
  const scheme = stripControls(start).toLowerCase();
  const rest = text.slice(start.length);
  if (IS_INLINE.test(scheme) && (isUri || LIKELY_URL.test(scheme + rest.slice(0, 1)))) {
    // The URL holds its own content. It may be long, and has no path to resolve.
    budget.spend(scheme === start ? 0 : text.length / 4);
    const texts = scheme === start ? [text] : [scheme + rest];
    return { targets: [], texts, withoutQuery: [], files: [] };
  }
  const next = /^[\t\n\r]{0,64}(.?)/s.exec(rest)?.[1]?.replace(/[\t\n\r]/, '/') ?? '';
  if (!isUri && !LIKELY_URL.test(scheme + next) && !(scheme === 'file:' && rest.includes('/.'))) {
    return undefined;
  }
  const cache = getOrInsert(cacheByMessage, budget, () => new Map());
  return getOrInsert(cache, text, () => {
    budget.spend(STEPS_PER_URL + text.length * STEPS_PER_CHARACTER);
    return interpret(stripControls(text), budget);
  });
}

function interpret(text: string, budget: WorkBudget): Interpretations {
  const written = partsOf(withDriveInPath(text));
  spendBudgetOnHostname(/^[^:]*:[/\\]*(?:[^/\\?#]*@)?([^/\\?#]*)/.exec(text)?.[1] ?? '', budget);
  spendBudgetOnHostname(written.host, budget);
  const href = URL.parse(text)?.href;
  const parsed = href === undefined ? undefined : partsOf(href);
  const origin = canonicalOrigin(written);
  const byParser = href === text || !parsed ? origin : canonicalOrigin(parsed);
  const isSameHost = origin.host === byParser.host;
  const isAsWritten = parsed !== undefined || !/[\0- \\]/.test(written.host);
  const spell = (url: UrlParts): UrlParts[] => spellingsOf(url, budget);

  const first = spell(byParser);
  if (isSameHost && isAsWritten && decode(written.path || '/') === decode(byParser.path || '/')) {
    first.push(written);
  }
  const targets = [first];
  const others: UrlParts[] = [];
  // Many servers decode and merge slashes before they resolve `..`, with or without a parser first.
  const lenient = written.scheme.endsWith('//') ? new Set([byParser, origin]) : [byParser];
  for (const url of lenient) {
    const path = lenientPath(url.path);
    const isPlain = path === url.path && !/\/\/|.\/$/.test(path) && !DOT_SEGMENT.test(path);
    if (url === byParser && isPlain) {
      continue;
    }
    const spellings = spell({ ...url, path: resolveDots(path) });
    if (DOT_SEGMENT.test(path) || url.host !== byParser.host) {
      targets.push(spellings);
    }
    others.push(...spellings, ...spell(url), { ...url, path: normalizePath(path) });
  }
  // Outside the web's schemes, a server may take all that follows the scheme for a path.
  const whole = lenientPath(origin.host + origin.path + origin.query + origin.fragment);
  if (!DEFAULT_URL_PORTS.has(schemeName(origin)) && DOT_SEGMENT.test(whole)) {
    const path = resolveDots(`/${whole}`).slice(whole.startsWith('/') ? 0 : 1);
    targets.push(spell({ ...origin, host: '', path, query: '', fragment: '' }));
  }

  const all = [...targets.flat(), ...others];
  // Many servers take the path of a `file:` URL, whatever its host.
  const remote = all.filter(({ scheme, host }) => scheme === 'file://' && host !== '');
  all.push(...remote.map((url) => ({ ...url, host: '' })));
  const files = all.filter(({ scheme, host }) => scheme === 'file://' && host === '');
  const [texts, bare] = [new Set([text]), new Set<string>()];
  for (const url of all) {
    for (const hasUser of url.userinfo === '' ? [false] : [false, true]) {
      const start = urlWithoutQuery(url, hasUser);
      bare.add(start);
      texts.add(start + url.query + url.fragment);
      texts.add(url.query === '?' ? start : start + url.query);
      // No file has a query.
      texts.add(files.length > 0 ? start : text);
    }
  }
  return {
    targets,
    texts: [...texts],
    withoutQuery: [...bare].filter((each) => !texts.has(each)),
    files: [...new Set(files.map(({ path }) => decode(path, '').replace(/^\/(?=[a-z]:)/i, '')))],
  };
}

/** The URL up to the end of its path. */
export function urlWithoutQuery(url: UrlParts, hasUser: boolean): string {
  return url.scheme + (hasUser ? url.userinfo : '') + url.host + url.path;
}

/** The URL with the fewest escapes, with the usual escapes, and with its host in Unicode. */
function spellingsOf(url: UrlParts, budget: WorkBudget): UrlParts[] {
  const respelled = (respell: (part: string, kept: string) => string): UrlParts => ({
    ...url,
    path: respell(url.path, KEPT_IN_PATH),
    query: respell(url.query, KEPT_IN_QUERY),
    fragment: respell(url.fragment, KEPT_IN_QUERY),
  });
  const plain = (part: string, kept: string): string => toNfc(decode(part, kept), budget);
  const rest = url.path + url.query + url.fragment;
  const hasEscapes = /[^!-~]|%/.test(rest);
  budget.spend(hasEscapes ? STEPS_PER_URL + rest.length * STEPS_PER_CHARACTER : 0);
  const spellings = hasEscapes
    ? [url, respelled(plain), respelled(decode), respelled((...it) => encodeUnsafe(plain(...it)))]
    : [url];
  if (url.path.includes('%')) {
    spellings.push(respelled(withUsualEscapes));
  }
  const [, name = '', port = ''] = /^(.*?)(:\d+)?$/s.exec(url.host) ?? [];
  const hosts = name.includes('xn--') ? [url.host, domainToUnicode(name) + port] : [url.host];
  return hosts.flatMap((host) =>
    spellings.flatMap((each) => {
      const paths = host !== '' && each.path.length <= 1 ? ['/', ''] : [each.path];
      return paths.map((path) => ({ ...each, host, path }));
    }),
  );
}

/**
 * Canonicalizes a URL prefix or glob from a rule, as `interpretUrl` does for every equivalent URL.
 * `quote` escapes literal text for a glob. A host with no `/` after it may be incomplete.
 */
export function canonicalRuleUrl(
  pattern: string,
  isWhole: boolean,
  quote = (literal: string) => literal,
): string {
  const text = withDriveInPath(stripControls(pattern)).replace(/^file:\/(?!\/)/i, 'file:///');
  const [, scheme, userinfo = '', authority = '', rest = ''] =
    /^([a-z*][a-z\d+.*-]*:\/\/|\{[a-z,]+\}:\/\/)([^/]*@)?([^/]*)(.*)$/is.exec(text) ?? [];
  if (scheme === undefined) {
    return LIKELY_URL.test(text) ? text.replace(/^[^:]+/, (name) => name.toLowerCase()) : pattern;
  }
  if (/[\\\s#]/.test(authority) || (rest === '' && authority.includes('**'))) {
    // It is not clear where the host ends.
    return scheme.toLowerCase() + text.slice(scheme.length);
  }
  const url = { ...NO_PARTS, scheme, host: authority, path: rest };
  const isComplete = isWhole || rest !== '' || /:\d+$/.test(authority);
  const origin = isComplete ? canonicalOrigin(url) : url;
  const host = origin.host.toLowerCase().replace(/^\[[\da-f]*:[\da-f:.]*\]/, quote);
  const [, path = '', tail = ''] = /^([^?#]*)(.*)$/s.exec(origin.path) ?? [];
  const decodeEscapes = (part: string, kept: string): string =>
    part.replace(ESCAPES, (run) => quote(decode(run, kept)));
  const plain = decodeEscapes(path, KEPT_IN_PATH);
  // A pattern such as `a/../**` or `a/.` looks for the dots themselves.
  const resolvesDots =
    /^[^*[{\\]*\/\.\.?\/[^.*/]/.test(plain) && !/\\|\*.*\/\.\.|\/\.\.?(\/\**)?$/.test(plain);
  const lostPort = rest === '' && /:\d+$/.test(authority) && !/:\d+$/.test(host);
  return [
    scheme.toLowerCase() + userinfo + host,
    lostPort ? '/' : '',
    resolvesDots ? resolveDots(plain) : plain,
    decodeEscapes(tail, KEPT_IN_QUERY),
  ]
    .join('')
    .normalize();
}

/** The equivalent spellings of a whole URL in a rule. None of them drops a part of the URL. */
export function equivalentUrls(text: string, isUri: boolean, budget: WorkBudget): string[] {
  const result = interpretUrl(text, isUri, budget);
  const [target] = result?.targets ?? [];
  const urls = target?.map((url) => urlWithoutQuery(url, true) + url.query + url.fragment);
  return urls ?? [...(result?.texts ?? [])];
}

/** A host's name in lower case and ASCII, without a final dot. An IP address in its usual form. */
export function canonicalHost(name: string): string {
  const url = /[*?{\\#]/.test(name) ? undefined : URL.parse(`http://${name}/`);
  if (!url) {
    // The labels without a wildcard can still be converted.
    const converted = (label: string): string | undefined =>
      /[^\0-~]/.test(label) && !/[*?[\\#]/.test(label) ? domainToASCII(label) : undefined;
    return name
      .toLowerCase()
      .replace(/(?<=.)\.$/, '')
      .replace(/[^.{},]+/g, (label) => converted(label) || label);
  }
  const host = url.hostname.replace(/(?<!\.)\.+$/, '');
  const [, high, low] = /^\[::ffff:([\da-f]+):([\da-f]+)\]$/.exec(host) ?? [];
  return high && low ? new URL(`http://0x${high}${low.padStart(4, '0')}`).hostname : host;
}

/** Converting a name to or from Punycode takes quadratic time. */
export function spendBudgetOnHostname(host: string, budget: WorkBudget): void {
  budget.spend(host.length + (/[^\0-~]|%|xn--/i.test(host) ? host.length ** 2 / 2 : 0));
}

function canonicalOrigin(url: UrlParts): UrlParts {
  const scheme = url.scheme.toLowerCase();
  // No parser accepts white space in a host, and some end the host there.
  const [authority = ''] = url.host.split(/[\0- \\]/, 1);
  const [, name = '', digits = ''] = /^(.*?)(?::(\d*))?$/s.exec(authority) ?? [];
  const number = digits.replace(/^0+(?=\d)/, '');
  const port =
    number === '' || number === DEFAULT_URL_PORTS.get(schemeName(url)) ? '' : `:${number}`;
  const host = name && canonicalHost(name) + port;
  if (scheme !== 'file://') {
    return { ...url, scheme, host };
  }
  const path = url.path.replace(/^\/([a-z])(?::|%3a)/i, (_, it: string) => `/${it.toUpperCase()}:`);
  const isLocal = /^(localhost|127\.0\.0\.1|\[::1\])$/.test(host);
  return { ...url, scheme, path, host: isLocal ? '' : host };
}

const NO_PARTS = { scheme: '', userinfo: '', host: '', path: '', query: '', fragment: '' };

function partsOf(text: string): UrlParts {
  const [, name, slashes = '', userinfo = '', host = '', path = '', query = '', fragment = ''] =
    PARTS.exec(text) ?? [];
  return { scheme: `${name}${slashes}`, userinfo, host, path, query, fragment };
}

/** In `file://C:/a`, the drive is part of the path and not a host. */
function withDriveInPath(text: string): string {
  return text.replace(/^file:\/\/(?=[a-z]:[\\/])/i, '$&/');
}

function schemeName({ scheme }: UrlParts): string {
  return scheme.slice(0, scheme.indexOf(':')).toLowerCase();
}

function stripControls(text: string): string {
  return text.replace(/^[\0- ]+|(?<![\0- ])[\0- ]+$|[\t\n\r]+/g, '');
}

/** The path as a lenient server splits it. Java's servers drop `;parameters` from a `..`. */
function lenientPath(path: string): string {
  return decode(path, '%?#')
    .replaceAll('\\', '/')
    .replace(/(?<=^|\/)(\.\.?);[^/]*/g, '$1');
}

/** As `normalizePath`, but a path to a folder keeps its final slash. */
function resolveDots(path: string): string {
  return normalizePath(path).replace(/(?<=[^/])$/, /\/\.{0,2}$/.test(path) ? '/' : '');
}

const ESCAPES = /(?:%[\da-f]{2}){1,1024}/gi;
/** Decoding these would change the structure. */
const KEPT_IN_PATH = '%/\\?#';
const KEPT_IN_QUERY = '%/\\?#&=+';
/** One character in UTF-8, as RFC 3629 defines it. */
const CHARACTER =
  /%[0-7][\da-f]|(?:%c[2-9a-f]|%d[\da-f]|%e0%[ab][\da-f]|%ed%[89][\da-f]|(?:%e[1-9a-cef]|%f0%[9ab][\da-f]|%f[1-3]%[89ab][\da-f]|%f4%8[\da-f])%[89ab][\da-f])%[89ab][\da-f]/gi;

function decode(text: string, kept = KEPT_IN_PATH): string {
  return text.replace(CHARACTER, (escape) => {
    const character = decodeURIComponent(escape);
    return kept.includes(character) ? escape.toUpperCase() : character;
  });
}

function encodeUnsafe(text: string): string {
  return text.replace(/[^!#-;=?-_a-z|~\p{Cs}]+/gu, encodeURIComponent);
}

/** RFC 3986, section 6.2.2: hex digits in upper case, and no escape for an unreserved character. */
function withUsualEscapes(text: string): string {
  return text.replace(/%[\da-f]{2}/gi, (escape) => {
    const character = String.fromCharCode(parseInt(escape.slice(1), 16));
    return /[\w.~-]/.test(character) ? character : escape.toUpperCase();
  });
}
