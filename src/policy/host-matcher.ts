/** The `host` operator. It compares the rule's hosts and the URL's host in canonical form. */
import { domainToUnicode } from 'node:url';
import { stringOperatorsSchema, type StringOperators } from './matchers.js';
import { compileGlob, compileRegex, escapeGlob, type RegexOrGlob } from './patterns.js';
import type { MatchContext, TextPredicate } from './text-matcher.js';
import { canonicalHost, spendBudgetOnHostname, DEFAULT_URL_PORTS } from './urls.js';

interface Address {
  readonly scheme: string;
  readonly host: string;
  readonly port: string | undefined;
}

type AddressTest = (address: Address, context: MatchContext) => boolean;

/** Parsers disagree about a URL with a user name, a backslash or white space before its path. */
const CLEAR_ORIGIN = /^[a-z][\w+.-]{0,255}:\/\/[^\s\\@/?#%]{1,1024}(?=[/?#]|$)/i;
const ENTRY = /^(?:([a-z][\w+.-]*|\*):\/\/)?(.+?)(?::(\d+|\*))?(?:\/\*{0,2})?$/is;
const NOT_IN_HOST = /[\s/@#\\]/;
const STEPS_PER_URL = 100;

export const hostMatcher = stringOperatorsSchema.transform((operators) => {
  const impossible: string[] = [];
  const tests = compileTests(operators, impossible);
  const test: TextPredicate = (text, context) => {
    const [origin] = CLEAR_ORIGIN.exec(text) ?? [];
    context.budget.spend(STEPS_PER_URL);
    spendBudgetOnHostname(origin ?? '', context.budget);
    const url = origin && URL.parse(`${origin}/`);
    if (!url) {
      return context.inDoubt;
    }
    const scheme = url.protocol.slice(0, -1);
    const port = url.port || DEFAULT_URL_PORTS.get(scheme);
    const address = { scheme, host: canonicalHost(url.hostname), port };
    return tests.every((each) => each(address, context));
  };
  const warnings = impossible.map(
    (text) =>
      `No host can match ${JSON.stringify(text)} here. Write a name, such as example.com or "*.example.com", under "is" or "in". To match a path too, use "glob" in place of "host".`,
  );
  return { test, warnings };
});

/** Completes "which ..." for a text on whose host the `host` operator is in doubt. */
export function whyHostInDoubt(text: string): string {
  const [origin] = CLEAR_ORIGIN.exec(text) ?? [];
  return origin && URL.parse(`${origin}/`)
    ? 'has a host that the rule names, but with another scheme or an unknown port'
    : 'is not a URL with one clear host';
}

/** Adds the operands that no host can match to `impossible`. */
function compileTests(operators: StringOperators, impossible: string[]): AddressTest[] {
  const among = (texts: readonly string[], isGlob = false): AddressTest => {
    const entries = texts.map((text) => compileEntry(text, isGlob, impossible));
    return (address, context) => {
      context.budget.spend(entries.length / 4);
      return entries.some((matches) => matches(address, context));
    };
  };
  const notAmong = (texts: readonly string[]): AddressTest => {
    const matches = among(texts);
    return (address, context) => !matches(address, { ...context, inDoubt: !context.inDoubt });
  };
  const fragment = (text: string, search: 'includes' | 'startsWith' | 'endsWith'): AddressTest => {
    if (NOT_IN_HOST.test(text) || /\*|\.[^:]*:\d+$/.test(text)) {
      impossible.push(text);
    }
    const lower = text.normalize().toLowerCase();
    const part = search === 'endsWith' ? lower.replace(/(?<=.)\.$/, '') : lower;
    const form = formFor(part);
    return ({ host }) => form(host)[search](part);
  };
  const { is, not, not_in: excluded, starts_with: prefix, ends_with: suffix, glob } = operators;
  const sources = glob?.map(({ source }) => source);
  return [
    is !== undefined && among([is]),
    not !== undefined && notAmong([not]),
    operators.in && among(operators.in),
    excluded && notAmong(excluded),
    sources && among(sources, true),
    prefix !== undefined && fragment(prefix, 'startsWith'),
    suffix !== undefined && fragment(suffix, 'endsWith'),
    operators.contains !== undefined && fragment(operators.contains, 'includes'),
    operators.matches && compileHostRegex(operators.matches, impossible),
  ].filter((test) => typeof test === 'function');
}

/** Compiles a host name, which may have a `*`, a scheme and a port. */
function compileEntry(text: string, isGlob: boolean, impossible: string[]): AddressTest {
  const isIpv6 = !text.includes('[') && text.includes(':') && URL.parse(`http://[${text}]`);
  const [, scheme = '*', written = '', port = '*'] = ENTRY.exec(isIpv6 ? `[${text}]` : text) ?? [];
  const isLiteral = /^\[[\da-f]*:[\da-f:.]*\]$/i.test(written) || !/[*?[{\\]/.test(written);
  const hasPath = NOT_IN_HOST.test(isGlob ? written.replaceAll('\\', '') : written);
  const name = hasPath ? written : canonicalHost(written);
  const source = isGlob ? name : name.split('*').map(escapeGlob).join('*');
  const pattern = isLiteral ? undefined : compileGlob(source);
  const isName = isLiteral
    ? URL.parse(`http://${name}/`) && !/[,|]/.test(name)
    : isGlob || !/[?[{]/.test(name);
  if (hasPath || name.startsWith('.') || !isName) {
    impossible.push(text);
  }
  const form = formFor(name);
  return (address, { inDoubt, budget }) =>
    (pattern ? pattern.testWithin(form(address.host), budget) : address.host === name) &&
    (port === '*' || (address.port === undefined ? inDoubt : +address.port === +port)) &&
    // A rule that denies the host `https://example.com` also denies `http://example.com`.
    (scheme === '*' || scheme.toLowerCase() === address.scheme || inDoubt);
}

function compileHostRegex(written: RegexOrGlob, impossible: string[]): AddressTest {
  const { source } = written;
  const literals = source.replace(/\\[pP]\{[^}]*\}|\\[a-z]|\[[^\]]*\]|\(\?[^:)>]*/gi, '');
  if (/:\\?\/|\.[a-z]+:\d/i.test(literals)) {
    impossible.push(source);
  }
  const anyCase = /\p{Lu}/u.test(literals) && compileRegex(`(?i)${source}`);
  const form = formFor(source);
  return ({ host }, { budget }) =>
    written.testWithin(host, budget) || (anyCase || written).testWithin(form(host), budget);
}

/** A part of a label has no Punycode of its own, so it is compared with the host in Unicode. */
function formFor(pattern: string): (host: string) => string {
  return /\P{ASCII}/u.test(pattern) ? (host) => domainToUnicode(host) || host : (host) => host;
}
