/**
 * The operators that compare text from an agent. A `deny` or `ask` rule matches if any spelling of
 * the value matches any spelling of the operand. An `allow` rule matches only if the value matches
 * as written, and so does every target that it may refer to as a URL.
 */
import { TEXT_SCAN_BUDGET_COST, toNfc, WorkBudget } from './budget.js';
import type { PolicyFacts } from './facts.js';
import { normalizePath } from './normalize-path.js';
import { compileGlob, compileRegex, escapeGlob, type RegexOrGlob } from './patterns.js';
import {
  canonicalRuleUrl,
  equivalentUrls,
  interpretUrl,
  urlWithoutQuery,
  type UrlParts,
} from './urls.js';

export interface MatchContext {
  readonly facts: PolicyFacts;
  readonly budget: WorkBudget;
  /** The result for a value that matches under one interpretation and not under another. */
  readonly inDoubt: boolean;
  /** Whether the protocol makes the value a URI. */
  readonly isUri: boolean;
}

export type TextPredicate = (text: string, context: MatchContext) => boolean;

interface Operand {
  /** Tests a text against the spellings of the operand that `inDoubt` admits. */
  readonly test: TextPredicate;
  /** Whether the NFC form of a text could match where the text itself does not. */
  readonly needsComposing: boolean;
  /** Whether the operand may be a whole path, which could also be written with `~` or as a URL. */
  readonly isPath?: boolean;
  /** Whether it has only punctuation, such as a space or `%`, which escaping adds or removes. */
  readonly isPunctuation?: boolean;
  /** Whether it names a host or path. Text in a URL's query or user name must not satisfy it. */
  readonly namesLocation?: boolean;
  readonly namesUser?: boolean;
  readonly namesFragment?: boolean;
  /** Set if the operand may include a query. Tests the URL up to the query. */
  readonly beforeQuery?: TextPredicate;
}

/** Of ASCII, only these three have a second spelling in Unicode, such as the Kelvin sign. */
const HAS_EQUIVALENTS = /[K;`\P{ASCII}]/u;
const ABSOLUTE = /^(\/|[a-z]:\/)/i;
const DRIVE = /^[a-z]:[\\/]/i;
const WORD_OR_DOTS = /[a-z\d\u0080-\uffff]|\.\.|\/\./i;
/** The syntax in a regular expression: ranges, classes, counts, flags and escapes. */
const NOT_LITERAL = /\\x[0-7][\da-f]|\\[a-z]|\w-\w(?=[^[]*\])|\{[\d,]+\}|\(\?[a-z]+|\\/gi;
const STEPS_PER_TEST = 2;

export function equalsAnyText(operands: readonly string[]): TextPredicate {
  const unlimited = new WorkBudget(Infinity);
  const exact = new Set(operands);
  const [ofText, ofUri] = [false, true].map((isUri) => {
    const respell = (text: string): string[] => equivalentUrls(text, isUri, unlimited);
    return new Set(operands.flatMap((text) => [text, text.normalize(), ...respell(text)]));
  });
  const operand = {
    test: withHome(operands, (text, { isUri }) => (isUri ? ofUri : ofText)?.has(text) === true),
    needsComposing: operands.some((text) => HAS_EQUIVALENTS.test(text)),
    isPath: operands.some((text) => /^[~/]|^[a-z]:\//i.test(text)),
  };
  const testOtherSpellings = otherSpellings([operand], false);
  return (text, context) =>
    exact.has(text) ||
    (context.inDoubt && (operand.test(text, context) || testOtherSpellings(text, context)));
}

export function containsText(part: string): TextPredicate {
  const search: Search = (text, each, { budget }) => {
    budget.spend(text.length * TEXT_SCAN_BUDGET_COST * 2);
    return text.includes(each);
  };
  return compareWith([literalOperand(part, part, search)]);
}

export function endsWithText(part: string): TextPredicate {
  return compareWith([literalOperand(part, part, (text, each) => text.endsWith(each))]);
}

export function startsWithText(part: string): TextPredicate {
  // In these schemes, a URL parser reads a backslash as a slash.
  const slashed = /^(file|https?):/i.test(part) ? part.replaceAll('\\', '/') : part;
  const canonical = canonicalRuleUrl(slashed, false);
  const operand = literalOperand(part, canonical, (text, each) => text.startsWith(each));
  const isPath = /^[~/].|^[a-z]:\//i.test(part);
  const isPunctuation = !isPath && operand.isPunctuation;
  return compareWith([{ ...operand, test: withHome([part], operand.test), isPath, isPunctuation }]);
}

export function matchesRegex(pattern: RegexOrGlob): TextPredicate {
  const { source } = pattern;
  const lowered = source.replace(/^\^?[a-z]+\??:\/\/([\w.-]|\\\.)+/i, (it) => it.toLowerCase());
  const test = anyPattern(pattern, [lowered], [lowered.normalize()], compileRegex);
  const namesQuery = /[=&]|\\\?|\[\?\]/.test(source);
  return compareWith([
    {
      ...urlPartsNamedBy(source),
      isPunctuation: !WORD_OR_DOTS.test(source.replace(NOT_LITERAL, '')),
      test,
      needsComposing: HAS_EQUIVALENTS.test(source) || source.includes('\\x'),
      beforeQuery: (text, context) => namesQuery || test(`${text}?`, context),
    },
  ]);
}

export function matchesAnyGlob(patterns: readonly RegexOrGlob[]): TextPredicate {
  const operands = patterns.map(globOperand);
  const compare = compareWith(operands);
  // `a/../b` is not under `a`, so the normalized path must match too.
  return (text, context) => {
    const { inDoubt, budget } = context;
    if (compare(text, context) === inDoubt) {
      return inDoubt;
    }
    budget.spend(text.length * TEXT_SCAN_BUDGET_COST);
    if (!/[\\%]|\/[/.]|^\.|\/$/.test(text)) {
      return !inDoubt;
    }
    budget.spend(text.length * 2);
    const normalized = normalizePath(text);
    if (normalized === text) {
      return !inDoubt;
    }
    const needsComposing = inDoubt && operands.some((operand) => operand.needsComposing);
    return [normalized, ...(needsComposing ? [toNfc(normalized, budget)] : [])].some((each) =>
      operands.some(({ test }) => test(each, context)),
    );
  };
}

function compareWith(operands: readonly Operand[]): TextPredicate {
  const test = anyOf(operands);
  const testOtherSpellings = otherSpellings(operands, true);
  return (text, context) => {
    context.budget.spend(operands.length * STEPS_PER_TEST);
    if (context.inDoubt) {
      return test(text, context) || testOtherSpellings(text, context);
    }
    if (!test(text, context)) {
      return false;
    }
    const targets = interpretUrl(text, context.isUri, context.budget)?.targets ?? [];
    return targets.every((target) =>
      operands.some((operand) => target.some((url) => testUrl(url, operand, text, context))),
    );
  };
}

function testUrl(url: UrlParts, operand: Operand, text: string, context: MatchContext): boolean {
  const { test, namesLocation, namesUser, namesFragment, beforeQuery } = operand;
  context.budget.spend(STEPS_PER_TEST);
  const bare = urlWithoutQuery(url, !namesLocation || namesUser === true);
  const whole = bare + url.query + url.fragment;
  if (!namesLocation) {
    // Prose that merely starts with a URL has the same words wherever the URL points.
    return test(whole, context) || /\s/.test(text);
  }
  return (
    test(bare, context) ||
    (namesFragment === true && test(whole, context)) ||
    (beforeQuery !== undefined && test(bare + url.query, context) && beforeQuery(bare, context))
  );
}

/** Tests the other spellings of a text: as a URL, through the home folder, and in NFC. */
function otherSpellings(operands: readonly Operand[], ignoresQuery: boolean): TextPredicate {
  const test = anyOf(operands);
  const readsUrl = operands.some(({ isPunctuation }) => !isPunctuation);
  const readsPath = operands.some(({ isPath }) => isPath);
  const composes = operands.some(({ needsComposing }) => needsComposing);
  return (text, context) => {
    const { facts, budget, isUri } = context;
    const url = readsUrl ? interpretUrl(text, isUri, budget) : undefined;
    const isInHome = readsPath && /^~([\\/]|$)/.test(text);
    if (!url && !isInHome && !composes) {
      return false;
    }
    if (url && !readsPath && !composes) {
      budget.spend((url.texts.length + url.withoutQuery.length) * operands.length * STEPS_PER_TEST);
      const matchesOther = (each: string): boolean => each !== text && test(each, context);
      return url.texts.some(matchesOther) || (ignoresQuery && url.withoutQuery.some(matchesOther));
    }
    const texts = url ? [...url.texts, ...(ignoresQuery ? url.withoutQuery : [])] : [];
    if (readsPath) {
      const homes = (isInHome && facts.locate?.('~')) || [];
      budget.spend(homes.length * text.length * 2);
      const inHome = homes.map((home) => normalizePath(home + text.slice(1)));
      texts.push(...(url?.files ?? []), ...inHome);
    }
    if (composes) {
      texts.push(...[text, ...texts].map((each) => toNfc(each, budget)));
    }
    budget.spend(texts.length * (operands.length * STEPS_PER_TEST + texts.length / 4));
    return texts.some(
      (each, index) => each !== text && texts.indexOf(each) === index && test(each, context),
    );
  };
}

function anyOf(operands: readonly Operand[]): TextPredicate {
  const [only] = operands;
  return only && operands.length === 1
    ? only.test
    : (text, context) => operands.some(({ test }) => test(text, context));
}

type Search = (text: string, part: string, context: MatchContext) => boolean;

function literalOperand(written: string, canonical: string, search: Search): Operand {
  const meant = [...new Set(meantSpellings(written, canonical))];
  const upperHex = written.replace(/%[\da-f]{2}/gi, (escape) => escape.toUpperCase());
  const all = [...new Set([...meant, canonical, written.normalize(), upperHex])];
  return {
    ...urlPartsNamedBy(written),
    isPunctuation: !WORD_OR_DOTS.test(written),
    test:
      all.length === 1
        ? (text, context) => search(text, written, context)
        : (text, context) =>
            (context.inDoubt ? all : meant).some((part) => search(text, part, context)),
    needsComposing: HAS_EQUIVALENTS.test(written),
    beforeQuery: /[?=&]/.test(written) ? () => true : undefined,
  };
}

/** Parsers keep the case of a host in other schemes, so `db://Users` does not allow `db://users`. */
function meantSpellings(written: string, canonical: string): string[] {
  const [, host = ''] =
    /^(?!(?:https?|wss?|ftp|file):)[a-z][a-z\d+.-]+:\/\/([^/]*)/i.exec(written) ?? [];
  return /[A-Z]/.test(host) ? [written] : [written, canonical];
}

function urlPartsNamedBy(source: string): Partial<Operand> {
  return {
    namesLocation: /\/|\.[({]?(\?:)?[a-z]/i.test(source),
    namesUser: /(?<!\/)@/.test(source),
    namesFragment: source.includes('#'),
  };
}

function globOperand(pattern: RegexOrGlob): Operand {
  const { source } = pattern;
  // In a Windows path a backslash is a separator. Elsewhere it may also be an escape.
  const isWindows = /^([a-z]:|~)\\/i.test(source);
  const slashed = source.replace(/(?<!^)\\+|^\\/g, '/');
  const canonical = isWindows
    ? slashed
    : canonicalRuleUrl(source, !/[*?]$/.test(source), escapeGlob);
  const guesses = [
    source,
    source.normalize(),
    canonical.normalize(),
    ...(/\\(\*\*|\w)|\*\*\\/.test(source) ? [canonicalRuleUrl(slashed, false, escapeGlob)] : []),
  ];
  // A `**` at the start of a host stands for labels, and must not reach into the path.
  const inHost = (glob: string): string => glob.replace(/(?<=^[^/]*:\/\/)\*\*(?=\.[^/]*\/)/, '*');
  const meant = meantSpellings(source, canonical).map(inHost);
  const asText = anyPattern(meant[0] === source ? pattern : undefined, meant, guesses, compileGlob);
  const onWindows = DRIVE.test(canonical) ? canonical : /^\\{2,4}\w/.test(source) && slashed;
  const anyCase = onWindows ? compileGlob(onWindows, true) : undefined;
  const isName = !source.includes('/') && /[^*?]/.test(source) && !isWindows;

  const testPath: TextPredicate = (text, context) => {
    const { inDoubt, budget } = context;
    if (isWindows && text.includes('\\')) {
      budget.spend(text.length);
      return asText(text, context) || testPath(text.replaceAll('\\', '/'), context);
    }
    if (asText(text, context)) {
      return true;
    }
    if (inDoubt && anyCase?.testWithin(plainWindowsPath(text, budget), budget)) {
      return true;
    }
    // As in .gitignore, a deny on `*.env` matches such a file in any folder.
    const isFile = inDoubt && isName && (source.includes('.') || /^(~?\/|[a-z]:\/)/i.test(text));
    budget.spend(isFile ? text.length * TEXT_SCAN_BUDGET_COST : 0);
    const start = isFile ? text.lastIndexOf('/') + 1 : 0;
    return start > 0 && start < text.length && asText(text.slice(start), context);
  };

  // A `?` is a wildcard, and also how a glob spells the start of a query.
  const [, head] = /^(.*?)(?:\\\?|\[\?\]|\?)(?![/?])/s.exec(canonical) ?? [];
  const headGlob = head ? compileGlob(head) : undefined;
  const namesQuery = head !== undefined || /[=&]/.test(source);
  return {
    ...urlPartsNamedBy(source),
    test: withHome([canonical], testPath, true),
    needsComposing: HAS_EQUIVALENTS.test(source) || source.includes('?'),
    isPath: /^[~/*{]/.test(canonical) || DRIVE.test(canonical) || isName,
    beforeQuery: namesQuery
      ? (text, { budget }) => !headGlob || headGlob.testWithin(text, budget)
      : undefined,
  };
}

/** Normalizes a path that starts with two slashes: a UNC path, or one with a prefix like `\\?\`. */
function plainWindowsPath(text: string, budget: WorkBudget): string {
  const [prefix] = /^[\\/]{2}([?.][\\/](UNC[\\/])?)?/i.exec(text) ?? [];
  if (prefix === undefined) {
    return text;
  }
  budget.spend(text.length * 2);
  const path = normalizePath(text.slice(prefix.length));
  return DRIVE.test(path) ? path : `//${path}`;
}

/** The `guesses` at what the author meant count only when `inDoubt` is true. */
function anyPattern(
  written: RegexOrGlob | undefined,
  meant: readonly string[],
  guesses: readonly string[],
  compile: typeof compileRegex,
): TextPredicate {
  const compiled = new Map(written ? [[written.source, written]] : []);
  const add = (sources: readonly string[]): RegexOrGlob[] => {
    for (const source of sources) {
      const pattern = compiled.get(source) ?? compile(source);
      if (pattern) {
        compiled.set(source, pattern);
      }
    }
    return [...compiled.values()];
  };
  const [sure, all] = [add(meant), add(guesses)];
  return (text, { inDoubt, budget }) =>
    (inDoubt ? all : sure).some((it) => it.testWithin(text, budget));
}

/**
 * Lets an operand that starts with `~` match an absolute path in the home folder. That folder may
 * be reached through a symbolic link, so each prefix whose remainder would match is resolved.
 */
function withHome(sources: readonly string[], test: TextPredicate, allows = false): TextPredicate {
  if (!sources.some((source) => /^(\{([^}]*,)?)?~\//.test(source))) {
    return test;
  }
  return (text, context) => {
    const { facts, inDoubt, budget } = context;
    if (test(text, context)) {
      return true;
    }
    const path = DRIVE.test(text) ? text.replaceAll('\\', '/') : text;
    if (!(inDoubt || allows) || !ABSOLUTE.test(path)) {
      return false;
    }
    for (let end = 0; end < path.length;) {
      const slash = path.indexOf('/', end + 1);
      end = slash < 0 ? path.length : slash;
      budget.spend(STEPS_PER_TEST + path.length * TEXT_SCAN_BUDGET_COST);
      if (test(`~${path.slice(end)}`, context)) {
        const [homes, realPaths] = [facts.locate?.('~'), facts.locate?.(path.slice(0, end))];
        if (homes && realPaths ? realPaths.some((real) => homes.includes(real)) : inDoubt) {
          return true;
        }
      }
    }
    return false;
  };
}
