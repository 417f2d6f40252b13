/** Tells which parts of a server's settings are secrets. In doubt, a value counts as a secret. */
import { existsSync } from 'node:fs';
import { isSecretName } from '../credentials/redaction/redactor.js';
import { isObject } from '../platform/json/values.js';
import type { TextRange } from './formats/splice.js';

const SHORT_NAME = /(^|[_-])(pat|pass|pwd|dsn|pw|bearer|jwt|passphrase)($|[_-])/i;
/** A setting about a credential, which is not the credential. */
const ABOUT =
  /(mode|type|method|file|path|dir|url|uri|host|port|enabled|limit|max_?\w*tokens|name|provider|scopes?|sock|client_?id|keywords?|(project|space|public|sort)[_-]?keys?)$/i;
const SCHEME = /^(Bearer|Basic|Token) +/i;
/** `NAME=value`, `"name": "value"` and `--name value`, within a longer text. */
const ASSIGNMENT =
  /(?=(?<![\w-])(?:([\w-]+)(?:\\?["'])?(?:=|: ?)|(--[\w-]+) )(?:\\?["']([^"']+)|((?:(?:Bearer|Basic|Token) +)?[^\s&;"']+)))/dgi;
/** A whole argument, or a part of a connection string. Its value may hold any punctuation. */
const WHOLE_ASSIGNMENT = /^([\w-]+)=(?=(.+))|; *([\w -]+)=([^;]+)/dgs;
/** Digits and a slash are a port. The second form is that of Go's MySQL driver. */
const URL_WITH_PASSWORD =
  /\b[a-z][\w+]*:\/\/[^\s/:@]*:(?!\d*\/)\S+@[^\s"']*|[\w.-]+:\S+@(tcp|unix)\([^\s"']*/gi;
const KNOWN_TOKEN = /^(sk-|[sr]k_|gh[pousr]_|github_pat_|glpat-|xox.-|AKIA|AIza|eyJ|hf_|ntn_)/;
const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;
const REFERENCE = /^\$\{(env:)?\w+\}$/;
const MASK = '<secret>';

function namesSecret(name: string): boolean {
  return (isSecretName(name) || SHORT_NAME.test(name)) && !ABOUT.test(name);
}

/** The option whose value the argument at `index` would be. */
export function precedingOptionName(args: readonly unknown[], index: number): string {
  const [option, argument] = [String(args[index - 1]), String(args[index])];
  return /^--?[\w-]+$/.test(option) && !/^--?[a-z][a-z-]*($|=)/.test(argument) ? option : '';
}

/** Returns sorted ranges that do not overlap. `name` is what the text is the value of; `known` are certain to be secrets. */
export function findSecretRanges(
  name: string,
  text: string,
  known: readonly string[] = [],
): TextRange[] {
  if (isSecretSetting(name, text) || text.includes('PRIVATE KEY-----')) {
    return [afterScheme(text, [0, text.length])];
  }
  const ranges = [
    ...known.flatMap((secret) => occurrences(text, secret)),
    // The whole URL: a password such as "postgres" would be masked wherever the word appears.
    ...[...text.matchAll(URL_WITH_PASSWORD)].map(rangeOf),
    ...assignments(text),
    // In a shell's script, a value does end at the next space.
    ...(/^-[il]*c$/.test(name) ? [] : wholeAssignments(text)),
    ...(isPath(text) ? [] : tokens(text)),
  ];
  return merge(ranges);
}

export function replaceTextRanges(
  text: string,
  ranges: readonly TextRange[],
  inside: (part: string) => string,
  outside: (part: string) => string = (part) => part,
): string {
  const parts = ranges.map(
    ([start, end], index) =>
      outside(text.slice(ranges[index - 1]?.[1] ?? 0, start)) + inside(text.slice(start, end)),
  );
  return parts.join('') + outside(text.slice(ranges.at(-1)?.[1] ?? 0));
}

/** The same settings with their secrets masked, for display. */
export function maskSecretSettings(value: unknown, name = ''): unknown {
  if (Array.isArray(value)) {
    return value.map((item, index) => maskSecretSettings(item, precedingOptionName(value, index)));
  }
  if (isObject(value)) {
    return Object.fromEntries(
      Object.entries(value).map(([key, item]) => [key, maskSecretSettings(item, key)]),
    );
  }
  if (typeof value !== 'string') {
    return typeof value === 'number' && namesSecret(name) ? MASK : value;
  }
  const ranges = name.endsWith('_env_var') ? [] : findSecretRanges(name, value);
  return replaceTextRanges(value, ranges, (part) => (REFERENCE.test(part) ? part : MASK));
}

export function isSecretSetting(name: string, value: string): boolean {
  const isSwitch = /^(true|false|yes|no|on|off|none|[01]|)$/i.test(value);
  const isFile = /^(~|\.\.?)[\\/]/.test(value) || (isPath(value) && existsSync(value));
  const isWebhook = /webhook/i.test(name) && value.includes('://');
  return isWebhook || (namesSecret(name) && !isSwitch && !isFile);
}

function assignments(text: string): TextRange[] {
  return [...text.matchAll(ASSIGNMENT)].flatMap((match) => {
    const [, name, option, quoted, bare] = match;
    const [range, value] = [match.indices?.[3] ?? match.indices?.[4], quoted ?? bare ?? ''];
    // Neither a host before its port nor an image before its tag is a name.
    const isLabel = /^[\w-]+:(?![ "'-]|Bearer|Basic|Token)/i.test(text.slice(match.index));
    const isHeader = match.index === 0 && /^(x-|authorization|api-?key)/i.test(text);
    const isNextOption = option !== undefined && value.startsWith('-');
    const isAssignment = (isHeader || !isLabel) && !isNextOption;
    const isSecret = isAssignment && isSecretSetting(name ?? option ?? '', value);
    return range && isSecret ? [afterScheme(text, range)] : [];
  });
}

function wholeAssignments(text: string): TextRange[] {
  return [...text.matchAll(WHOLE_ASSIGNMENT)].flatMap((match) => {
    const range = match.indices?.[2] ?? match.indices?.[4];
    return range && isSecretSetting(match[1] ?? match[3] ?? '', text.slice(...range))
      ? [afterScheme(text, range)]
      : [];
  });
}

/** Words that look random. Those after `@`, `#` or `sha256:` pin a version. */
function tokens(text: string): TextRange[] {
  if (/^[A-Za-z\d+/]{32,}={0,2}$/.test(text) && /\d/.test(text) && /[A-Z]/.test(text)) {
    return [[0, text.length]];
  }
  const isUrl = text.includes('://');
  return [...text.matchAll(/[\w.+~-]{20,}(?:={1,2}(?!\w))?/g)]
    .filter(({ index }) => !/([@#]|sha256:)$/.test(text.slice(0, index)))
    .filter(([word]) => looksRandom(word) || (isUrl && UUID.test(word)))
    .map(rangeOf);
}

function looksRandom(word: string): boolean {
  const runs = word.match(/[A-Za-z\d]{16,}/g) ?? [];
  return KNOWN_TOKEN.test(word) || runs.some((run) => /\d/.test(run) && /[a-z]/i.test(run));
}

function isPath(text: string): boolean {
  const isBase64 = /^[A-Za-z\d+/]{32,}={0,2}$/.test(text) && !existsSync(text);
  return /^(~|\.\.?|[A-Za-z]:)?[\\/]/.test(text) && !isBase64;
}

function afterScheme(text: string, [start, end]: TextRange): TextRange {
  return [start + (SCHEME.exec(text.slice(start, end - 1))?.[0].length ?? 0), end];
}

function occurrences(text: string, secret: string, from = 0): TextRange[] {
  const start = text.indexOf(secret, from);
  const end = start + secret.length;
  return start < 0 ? [] : [[start, end], ...occurrences(text, secret, end)];
}

function rangeOf({ index, 0: text }: RegExpExecArray): TextRange {
  return [index, index + text.length];
}

function merge(ranges: TextRange[]): TextRange[] {
  const merged: [number, number][] = [];
  for (const [start, end] of ranges.toSorted(([one], [other]) => one - other)) {
    const last = merged.at(-1);
    if (last && start <= last[1]) {
      last[1] = Math.max(last[1], end);
    } else {
      merged.push([start, end]);
    }
  }
  return merged;
}
