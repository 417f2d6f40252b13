/**
 * The operators that compare text which an agent chose. To refuse, it is enough that any spelling of
 * the value fits any spelling of the pattern. To allow, the value must fit as it is written, and so
 * must every place that it may lead to.
 */
import { toNfc, SCAN_COST, WorkBudget } from './budget.js';
import type { PolicyFacts } from './facts.js';
import { normalizePath } from './normalize-path.js';
import {
  tryCompilePattern,
  compileRegex,
  compileGlob,
  escapeGlob,
  type CompiledPattern,
} from './patterns.js';
import {
  canonicalUrlPattern,
  urlWithoutQuery,
  interpretUrl,
  equivalentUrls,
  type UrlParts,
} from './urls.js';

export interface MatchContext {
  readonly facts: PolicyFacts;
  readonly budget: WorkBudget;
  /** The answer for a value that fits by one reading and not by another. */
  readonly inDoubt: boolean;
  /** Whether the protocol makes the value a URI. */
  readonly isUri: boolean;
}

export type TextPredicate = (text: string, context: MatchContext) => boolean;

interface Operand {
  /** Whether a text fits, in those spellings of the operand that `inDoubt` admits. */
  readonly fits: TextPredicate;
  /** Whether Unicode's composed form of a text could fit where the text does not. */
  readonly needsComposing: boolean;
  /** Whether the operand may be a whole path, which could also be written with `~` or as a URL. */
  readonly isPath?: boolean;
  /** Whether it looks only for signs, such as a space or a `%`, which an escape adds or removes. */
  readonly isAboutSigns?: boolean;
  /** Whether it is about where a URL leads, which text in a query or a user's name must not fake. */
  readonly namesPlace?: boolean;
  readonly namesUser?: boolean;
  readonly namesFragment?: boolean;
  /** Set if it may be about the query. It tests the URL up to there. */
  readonly beforeQuery?: TextPredicate;
}

/** Of ASCII, only these three have a second spelling in Unicode, such as the Kelvin sign. */
const HAS_EQUIVALENTS = /[K;`\P{ASCII}]/u;
const ABSOLUTE = /^(\/|[a-z]:\/)/i;
const DRIVE = /^[a-z]:[\\/]/i;
const WORD_OR_DOTS = /[a-z\d\u0080-\uffff]|\.\.|\/\./i;
/** In an expression: ranges, classes, counts, flags, and the backslash of an escaped sign. */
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
    fits: withHome(operands, (text, { isUri }) => (isUri ? ofUri : ofText)?.has(text) === true),
    needsComposing: operands.some((text) => HAS_EQUIVALENTS.test(text)),
    isPath: operands.some((text) => /^[~/]|^[a-z]:\//i.test(text)),
  };
  const otherSpellingFits = otherSpellings([operand], false);
  return (text, context) =>
    exact.has(text) ||
    (context.inDoubt && (operand.fits(text, context) || otherSpellingFits(text, context)));
}

export function containsText(part: string): TextPredicate {
  const search: Search = (text, each, { budget }) => {
    budget.spend(text.length * SCAN_COST * 2);
    return text.includes(each);
  };
  return comparing([literal(part, part, search)]);
}

export function endsWithText(part: string): TextPredicate {
  return comparing([literal(part, part, (text, each) => text.endsWith(each))]);
}

export function startsWithText(part: string): TextPredicate {
  const operand = literal(part, canonicalUrlPattern(withSlashes(part), false), (text, it) =>
    text.startsWith(it),
  );
  const isPath = /^[~/].|^[a-z]:\//i.test(part);
  return comparing([
    {
      ...operand,
      fits: withHome([part], operand.fits),
      isPath,
      isAboutSigns: !isPath && operand.isAboutSigns,
    },
  ]);
}

/** In these schemes, a URL parser reads a backslash as a slash. */
function withSlashes(start: string): string {
  return /^(file|https?):/i.test(start) ? start.replaceAll('\\', '/') : start;
}

export function matchesRegex(pattern: CompiledPattern): TextPredicate {
  const { source } = pattern;
  const lowered = source.replace(/^\^?[a-z]+\??:\/\/([\w.-]|\\\.)+/i, (it) => it.toLowerCase());
  const fits = fitsAny(pattern, [lowered], [lowered.normalize()], compileRegex);
  const namesQuery = /[=&]|\\\?|\[\?\]/.test(source);
  return comparing([
    {
      ...topicsOf(source),
      isAboutSigns: !WORD_OR_DOTS.test(source.replace(NOT_LITERAL, '')),
      fits,
      needsComposing: HAS_EQUIVALENTS.test(source) || source.includes('\\x'),
      beforeQuery: (text, context) => namesQuery || fits(`${text}?`, context),
    },
  ]);
}

export function matchesAnyGlob(patterns: readonly CompiledPattern[]): TextPredicate {
  const operands = patterns.map(globOperand);
  const compare = comparing(operands);
  // `a/../b` is not under `a`, whatever it looks like, so the tidied path must agree.
  return (text, context) => {
    const { inDoubt, budget } = context;
    if (compare(text, context) === inDoubt) {
      return inDoubt;
    }
    budget.spend(text.length * SCAN_COST);
    if (!/[\\%]|\/[/.]|^\.|\/$/.test(text)) {
      return !inDoubt;
    }
    budget.spend(text.length * 2);
    const tidied = normalizePath(text);
    if (tidied === text) {
      return !inDoubt;
    }
    const needsComposing = inDoubt && operands.some((operand) => operand.needsComposing);
    return [tidied, ...(needsComposing ? [toNfc(tidied, budget)] : [])].some((each) =>
      operands.some(({ fits }) => fits(each, context)),
    );
  };
}

function comparing(operands: readonly Operand[]): TextPredicate {
  const fits = anyOf(operands.map((operand) => operand.fits));
  const otherSpellingFits = otherSpellings(operands, true);
  return (text, context) => {
    context.budget.spend(operands.length * STEPS_PER_TEST);
    if (context.inDoubt) {
      return fits(text, context) || otherSpellingFits(text, context);
    }
    if (!fits(text, context)) {
      return false;
    }
    const places = interpretUrl(text, context.isUri, context.budget)?.targets ?? [];
    return places.every((place) =>
      operands.some((operand) => place.some((url) => fitsPlace(url, operand, text, context))),
    );
  };
}

function fitsPlace(
  url: UrlParts,
  operand: Operand,
  written: string,
  context: MatchContext,
): boolean {
  const { fits, namesPlace, namesUser, namesFragment, beforeQuery } = operand;
  context.budget.spend(STEPS_PER_TEST);
  const test = (text: string): boolean => fits(text, context);
  const bare = urlWithoutQuery(url, !namesPlace || namesUser === true);
  if (!namesPlace) {
    // Text that only begins with a URL has the same words wherever the URL leads.
    return test(bare + url.query + url.fragment) || /\s/.test(written);
  }
  return (
    test(bare) ||
    (namesFragment === true && test(bare + url.query + url.fragment)) ||
    (beforeQuery !== undefined && test(bare + url.query) && beforeQuery(bare, context))
  );
}

/** Tests the spellings of a text other than the one that is written. */
function otherSpellings(operands: readonly Operand[], ignoresQuery: boolean): TextPredicate {
  const fits = anyOf(operands.map((operand) => operand.fits));
  const readsUrl = operands.some(({ isAboutSigns }) => !isAboutSigns);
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
      const isOtherFit = (each: string): boolean => each !== text && fits(each, context);
      return url.texts.some(isOtherFit) || (ignoresQuery && url.withoutQuery.some(isOtherFit));
    }
    const texts = url ? [...url.texts, ...(ignoresQuery ? url.withoutQuery : [])] : [];
    if (readsPath) {
      const homes = (isInHome && facts.locate?.('~')) || [];
      budget.spend(homes.length * text.length * 2);
      texts.push(
        ...(url?.files ?? []),
        ...homes.map((home) => normalizePath(home + text.slice(1))),
      );
    }
    if (composes) {
      texts.push(...[text, ...texts].map((each) => toNfc(each, budget)));
    }
    budget.spend(texts.length * (operands.length * STEPS_PER_TEST + texts.length / 4));
    return texts.some(
      (each, index) => each !== text && texts.indexOf(each) === index && fits(each, context),
    );
  };
}

function anyOf(tests: readonly TextPredicate[]): TextPredicate {
  const [only] = tests;
  return only && tests.length === 1
    ? only
    : (text, context) => tests.some((test) => test(text, context));
}

type Search = (text: string, part: string, context: MatchContext) => boolean;

function literal(written: string, canonical: string, search: Search): Operand {
  const meant = [...new Set(meantSpellings(written, canonical))];
  const upperHex = written.replace(/%[\da-f]{2}/gi, (escape) => escape.toUpperCase());
  const all = [...new Set([...meant, canonical, written.normalize(), upperHex])];
  return {
    ...topicsOf(written),
    isAboutSigns: !WORD_OR_DOTS.test(written),
    fits:
      all.length === 1
        ? (text, context) => search(text, written, context)
        : (text, context) =>
            (context.inDoubt ? all : meant).some((part) => search(text, part, context)),
    needsComposing: HAS_EQUIVALENTS.test(written),
    beforeQuery: /[?=&]/.test(written) ? () => true : undefined,
  };
}

/** Outside the web's schemes, a parser keeps the case of a host, so `db://Users` does not allow `db://users`. */
function meantSpellings(written: string, canonical: string): string[] {
  const [, host = ''] =
    /^(?!(?:https?|wss?|ftp|file):)[a-z][a-z\d+.-]+:\/\/([^/]*)/i.exec(written) ?? [];
  return /[A-Z]/.test(host) ? [written] : [written, canonical];
}

function topicsOf(source: string): Pick<Operand, 'namesPlace' | 'namesUser' | 'namesFragment'> {
  return {
    namesPlace: /\/|\.[({]?(\?:)?[a-z]/i.test(source),
    namesUser: /(?<!\/)@/.test(source),
    namesFragment: source.includes('#'),
  };
}

function globOperand(pattern: CompiledPattern): Operand {
  const { source } = pattern;
  // In a Windows path a backslash is a separator. Elsewhere it may also be an escape.
  const isWindows = /^([a-z]:|~)\\/i.test(source);
  const slashed = source.replace(/(?<!^)\\+|^\\/g, '/');
  const canonical = isWindows
    ? slashed
    : canonicalUrlPattern(source, !/[*?]$/.test(source), escapeGlob);
  const guesses = [
    source,
    source.normalize(),
    canonical.normalize(),
    ...(/\\(\*\*|\w)|\*\*\\/.test(source) ? [canonicalUrlPattern(slashed, false, escapeGlob)] : []),
  ];
  // A `**` at the start of a host stands for labels, and must not reach into the path.
  const inHost = (glob: string): string => glob.replace(/(?<=^[^/]*:\/\/)\*\*(?=\.[^/]*\/)/, '*');
  const meant = meantSpellings(source, canonical).map(inHost);
  const asText = fitsAny(meant[0] === source ? pattern : undefined, meant, guesses, compileGlob);
  const onWindows = DRIVE.test(canonical) ? canonical : /^\\{2,4}\w/.test(source) && slashed;
  const anyCase = onWindows ? tryCompilePattern(() => compileGlob(onWindows, true)) : undefined;
  const isName = !source.includes('/') && /[^*?]/.test(source) && !isWindows;

  const fitsPath: TextPredicate = (text, context) => {
    const { inDoubt, budget } = context;
    if (isWindows && text.includes('\\')) {
      budget.spend(text.length);
      return asText(text, context) || fitsPath(text.replaceAll('\\', '/'), context);
    }
    if (
      asText(text, context) ||
      (inDoubt && anyCase && runPattern(anyCase, plainWindowsPath(text, budget), budget))
    ) {
      return true;
    }
    // As in .gitignore, `*.env` refuses such a file in any folder.
    const isFile = inDoubt && isName && (source.includes('.') || /^(~?\/|[a-z]:\/)/i.test(text));
    budget.spend(isFile ? text.length * SCAN_COST : 0);
    const start = isFile ? text.lastIndexOf('/') + 1 : 0;
    return start > 0 && start < text.length && asText(text.slice(start), context);
  };

  // A `?` is a wildcard, and also how a glob spells the start of a query.
  const [, head] = /^(.*?)(?:\\\?|\[\?\]|\?)(?![/?])/s.exec(canonical) ?? [];
  const fitsHead = head ? tryCompilePattern(() => compileGlob(head)) : undefined;
  const namesQuery = head !== undefined || /[=&]/.test(source);
  return {
    ...topicsOf(source),
    fits: withHome([canonical], fitsPath, true),
    needsComposing: HAS_EQUIVALENTS.test(source) || source.includes('?'),
    isPath: /^[~/*{]/.test(canonical) || DRIVE.test(canonical) || isName,
    beforeQuery: namesQuery
      ? (text, { budget }) => !fitsHead || runPattern(fitsHead, text, budget)
      : undefined,
  };
}

/** Tidies a path that starts with two slashes: that of a share, or one with a prefix such as `\\?\`. */
function plainWindowsPath(text: string, budget: WorkBudget): string {
  const [prefix] = /^[\\/]{2}([?.][\\/](UNC[\\/])?)?/i.exec(text) ?? [];
  if (prefix === undefined) {
    return text;
  }
  budget.spend(text.length * 2);
  const path = normalizePath(text.slice(prefix.length));
  return DRIVE.test(path) ? path : `//${path}`;
}

/** The `guesses` at what was meant count only toward a refusal. */
function fitsAny(
  written: CompiledPattern | undefined,
  meant: readonly string[],
  guesses: readonly string[],
  compile: (source: string) => CompiledPattern,
): TextPredicate {
  const compiled = new Map(written ? [[written.source, written]] : []);
  const add = (sources: readonly string[]): CompiledPattern[] => {
    for (const source of sources) {
      const pattern = compiled.get(source) ?? tryCompilePattern(() => compile(source));
      if (pattern) {
        compiled.set(source, pattern);
      }
    }
    return [...compiled.values()];
  };
  const [sure, all] = [add(meant), add(guesses)];
  return (text, { inDoubt, budget }) =>
    (inDoubt ? all : sure).some((it) => runPattern(it, text, budget));
}

export function runPattern(pattern: CompiledPattern, text: string, budget: WorkBudget): boolean {
  budget.spend(pattern.stepsFor(text));
  return pattern(text);
}

/**
 * Lets an operand that starts with `~` fit a path through the home folder. That folder may be reached
 * through a link, so each start of the path whose rest would fit is looked up.
 */
function withHome(
  sources: readonly string[],
  fits: TextPredicate,
  alsoAllows = false,
): TextPredicate {
  if (!sources.some((source) => /^(\{([^}]*,)?)?~\//.test(source))) {
    return fits;
  }
  return (text, context) => {
    const { facts, inDoubt, budget } = context;
    if (fits(text, context)) {
      return true;
    }
    const path = DRIVE.test(text) ? text.replaceAll('\\', '/') : text;
    if (!(inDoubt || alsoAllows) || !ABSOLUTE.test(path)) {
      return false;
    }
    for (let end = 0; end < path.length;) {
      const slash = path.indexOf('/', end + 1);
      end = slash < 0 ? path.length : slash;
      budget.spend(STEPS_PER_TEST + path.length * SCAN_COST);
      if (fits(`~${path.slice(end)}`, context)) {
        const [homes, places] = [facts.locate?.('~'), facts.locate?.(path.slice(0, end))];
        if (homes && places ? places.some((place) => homes.includes(place)) : inDoubt) {
          return true;
        }
      }
    }
    return false;
  };
}
