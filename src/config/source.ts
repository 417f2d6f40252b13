/** Reads YAML with the position of each value. No error quotes a value, which may be a secret. */
import { isAlias, isMap, isNode, isScalar, isSeq, LineCounter, parseDocument, visit } from 'yaml';
import type { Alias, Document, ErrorCode, Node, Pair, Scalar, YAMLMap } from 'yaml';
import type { z } from 'zod';
import {
  formatConfigPath,
  parseWithFindings,
  type ConfigFinding,
  type ConfigPath,
} from '../policy/syntax/findings.js';
import { closestWord, didYouMean } from '../policy/syntax/suggest.js';
import { ConfigError, type ConfigFileProblem, type TextPosition } from './error.js';

/** The text of a YAML file with its syntax tree. */
export class YamlSource {
  readonly document: Document.Parsed;
  private readonly lines = new LineCounter();

  /** Throws unless the text is one YAML document. */
  constructor(
    readonly file: string,
    readonly text: string,
  ) {
    this.document = parseDocument(text, {
      lineCounter: this.lines,
      prettyErrors: false,
      resolveKnownTags: false,
      schema: 'core',
      stringKeys: true,
    });
    // A warning means that part of the text was ignored. Later errors usually follow from the first.
    const problems = [...this.document.errors, ...this.document.warnings];
    const [first] = problems.sort((one, other) => one.pos[0] - other.pos[0]);
    if (first) {
      const line = text.split('\n')[this.positionAt(first.pos[0]).line - 1] ?? '';
      throw this.errorAt(first.pos[0], describeYamlError(first.code, line));
    }
  }

  /** Throws a `ConfigError` unless `values`, which were read from this file, fit the schema. */
  parse<Value>(schema: z.ZodType<Value>, values: unknown): Value {
    const parsed = parseWithFindings(schema, values);
    if (!parsed.ok) {
      throw new ConfigError(this.file, this.toProblems(parsed.findings));
    }
    return parsed.value;
  }

  throwIfAny(errors: readonly ConfigFinding[]): void {
    if (errors.length > 0) {
      throw new ConfigError(this.file, this.toProblems(errors));
    }
  }

  /** Gives each finding its position, and sorts them by it. */
  toProblems(findings: readonly ConfigFinding[]): ConfigFileProblem[] {
    return findings
      .map((each) => ({ position: this.positionOf(each.path), message: describe(this, each) }))
      .sort(({ position: a }, { position: b }) => a.line - b.line || a.column - b.column);
  }

  errorAt(offset: number, message: string): ConfigError {
    return new ConfigError(this.file, [{ position: this.positionAt(offset), message }]);
  }

  /** Where the key or item at `path` starts, or else its nearest ancestor that exists. */
  positionOf(path: ConfigPath): TextPosition {
    let node: unknown = this.document.contents;
    let offset = startOf(node) ?? 0;
    for (const step of path) {
      const pair = isMap(node) ? findYamlPair(node, step) : undefined;
      node = isSeq(node) && typeof step === 'number' ? node.items[step] : pair?.value;
      offset = startOf(pair?.key ?? node) ?? offset;
    }
    return this.positionAt(offset);
  }

  private positionAt(offset: number): TextPosition {
    const { line, col } = this.lines.linePos(offset);
    return { line, column: col };
  }
}

export function findYamlPair(map: YAMLMap, key: PropertyKey): Pair | undefined {
  return map.items.find((pair) => isScalar(pair.key) && pair.key.value === key);
}

function startOf(node: unknown): number | undefined {
  return isNode(node) ? node.range?.[0] : undefined;
}

const QUOTE_IT = 'Put the value in quotes.';
const CHECK_INDENTATION = 'Check the indentation, and quote a value that contains ": ".';

/** The parser's own messages quote the source, where there may be a secret. */
const MESSAGES: Partial<Record<ErrorCode, string>> = {
  BAD_DQ_ESCAPE:
    'In double quotes a backslash starts an escape. Double it, or in YAML use single quotes.',
  BAD_INDENT: 'The indentation is off here, or a bracket before it is not closed.',
  BAD_SCALAR_START: `A bare value cannot start with this character. ${QUOTE_IT}`,
  BLOCK_AS_IMPLICIT_KEY: `A mapping cannot start here. ${CHECK_INDENTATION}`,
  BLOCK_IN_FLOW: 'Inside brackets, entries are separated by commas. One may be missing here.',
  DUPLICATE_KEY: 'This key appears twice in one mapping. Merge the two, or remove one.',
  MISSING_CHAR: 'A closing quote, a bracket, a comma, a colon or a space is missing near here.',
  MULTILINE_IMPLICIT_KEY: 'A key runs over several lines. Is a colon or a space after it missing?',
  MULTIPLE_DOCS: 'A second YAML document starts here. Remove the "---".',
  NON_STRING_KEY: 'A key must be plain text. Quote a value that starts with a bracket.',
  TAB_AS_INDENT: 'YAML does not allow tabs for indentation. Use spaces.',
  TAG_RESOLVE_FAILED: `YAML reads a leading "!" as a tag. ${QUOTE_IT}`,
};

/** Mistakes that the line itself shows, and that the parser would report as something else. */
const COMMON_MISTAKES: readonly (readonly [RegExp, string])[] = [
  [/^\s*```/, 'This is a Markdown code fence. Remove it, and the one that closes it.'],
  [/^\s*\/[/*]/, 'This kind of comment is not allowed. Start a comment with "#".'],
  [/(^ *|[:-])[\u00a0\u202f\u3000]/, 'This line has a no-break or wide space. Type a plain one.'],
  [/[[{,][^"'[{,]*\$\{/, 'Inside brackets, a value with ${NAME} in it needs quotes.'],
];

function describeYamlError(code: ErrorCode, line: string): string {
  return (
    COMMON_MISTAKES.find(([pattern]) => pattern.test(line))?.[1] ??
    MESSAGES[code] ??
    'This is not valid YAML or JSON. Check the indentation and the quotes.'
  );
}

const MAX_DEPTH = 100;
const MAX_VALUES = 500_000;

/** Turns the syntax tree into plain values, with aliases expanded. */
export function readYamlValues(source: YamlSource): unknown {
  const targets = resolveAliases(source);
  let count = 0;

  const fail = (node: Node, message: string): never => {
    throw source.errorAt(node.range?.[0] ?? 0, message);
  };

  const read = (written: unknown, path: ConfigPath): unknown => {
    const node = isAlias(written) ? targets.get(written) : written;
    count += 1;
    if (!isMap(node) && !isSeq(node)) {
      return isScalar(node) ? readScalar(node, path) : null;
    }
    if (path.length > MAX_DEPTH) {
      fail(node, `This nests more than ${MAX_DEPTH} levels deep, or an alias contains itself.`);
    }
    if (count > MAX_VALUES) {
      fail(node, `With its aliases expanded, the config has more than ${MAX_VALUES} values.`);
    }
    return isMap(node)
      ? readMap(node, path)
      : node.items.map((item, index) => read(item, [...path, index]));
  };

  const readMap = (map: YAMLMap, path: ConfigPath): unknown => {
    const entries = map.items.map(({ key, value }) => {
      const name = isScalar(key) ? String(key.value) : '';
      // zod would silently drop this key.
      if (isScalar(key) && name === '__proto__') {
        fail(key, '"__proto__" cannot be a key. Choose another name.');
      }
      return [name, read(value, [...path, name])] as const;
    });
    return Object.fromEntries(entries);
  };

  return read(source.document.contents, []);
}

function readScalar({ value, source }: Scalar, path: ConfigPath): unknown {
  // Rules compare text, which a long user id or "007" would lose by becoming a number.
  const isCompared =
    ['identity', 'policy', 'snippets'].includes(String(path[0])) || path[2] === 'policy';
  const losesDigits = typeof value === 'number' && String(value) !== source;
  return source && (isVerbatim(path) || isProviderText(path) || (isCompared && losesDigits))
    ? source
    : value;
}

/** Whether the value stays as written. A server must get `1.10`, `true` and `~` unchanged. */
function isVerbatim([section, , field, item, inner]: ConfigPath): boolean {
  // Some providers' client ids are all digits, or look like a decimal number.
  const isOAuthText =
    field === 'oauth' &&
    (inner !== undefined || /^(client_id|client_secret|key_id)$/.test(String(item)));
  const isItem = item !== undefined && (field === 'args' || field === 'env' || field === 'headers');
  if (section === 'decisions' || section === 'audit') {
    return item !== undefined && (field === 'headers' || field === 'attributes');
  }
  return section === 'servers' && (isItem || isOAuthText || field === 'command' || field === 'cwd');
}

function isProviderText([section, part, field, item]: ConfigPath): boolean {
  const isText =
    field === 'auth_params' ? item !== undefined : /^client_(id|secret)$/.test(String(field));
  return section === 'identity' && part === 'provider' && isText;
}

function resolveAliases(source: YamlSource): Map<Alias, Node> {
  const anchors = new Map<string, Node>();
  const targets = new Map<Alias, Node>();
  visit(source.document, {
    Value: (_, node) => {
      if (node.anchor) {
        anchors.set(node.anchor, node);
      }
    },
    Alias: (_, alias) => {
      const target = anchors.get(alias.source);
      if (!target) {
        const message = 'YAML reads a leading "*" as an alias, and no anchor has this name.';
        throw source.errorAt(alias.range?.[0] ?? 0, `${message} If it is text, put it in quotes.`);
      }
      targets.set(alias, target);
    },
  });
  return targets;
}

/** A typo such as `KEY=value` turns a value into a key, so only plain keys are quoted in errors. */
const PLAIN_KEY = /^[\w./-]{1,64}$/;
/** Any key is valid below these, so one may be the rest of a secret that has a comma in it. */
const HOLDS_SECRETS = /^(env|headers|auth_params|token_params)$/;

function describe(source: YamlSource, { path, message, knownKeys }: ConfigFinding): string {
  if (!knownKeys) {
    return withPathPrefix(path, message);
  }
  const key = String(path.at(-1));
  // In brackets, a comma in a value starts a key that has no value.
  const hasValue = source.document.getIn(path) !== undefined;
  const isSafe = PLAIN_KEY.test(key) && (hasValue || closestWord(key, knownKeys) !== undefined);
  const named = isSafe ? `${message} "${key}"` : message;
  return withPathPrefix(path.slice(0, -1), `${named}. ${didYouMean(key, knownKeys)}`);
}

function withPathPrefix(path: ConfigPath, message: string): string {
  // In the first two steps of a path, such a word is the name of a server.
  const holder = path.findIndex((step, index) => index >= 2 && HOLDS_SECRETS.test(String(step)));
  const steps = holder < 0 ? path : path.slice(0, holder + 1);
  const odd = steps.findIndex((step) => !PLAIN_KEY.test(String(step)));
  const prefix = formatConfigPath(odd < 0 ? steps : steps.slice(0, odd));
  return prefix ? `${prefix}: ${message}` : message;
}
