import { PrivateKeyScanner } from './private-keys.js';
import { concatSpans, maskSpans, type TextSpan } from './spans.js';
import { findSpansIgnoringTerminalCodes, withoutTerminalCodes } from './terminal-codes.js';

/**
 * The tokens that have a known format. Each starts with a fixed prefix at the start of a word and
 * has a maximum length, so the scan is linear in the text. A pattern must start with two letters or
 * sets of letters, and must have no capturing group.
 */
const PATTERNS: readonly (readonly [kind: string, ...patterns: RegExp[]])[] = [
  ['an AWS access key', /A[KS]IA[A-Z0-9]{16}(?![A-Za-z0-9+/])/],
  ['a GitHub token', /gh[pousr]_[A-Za-z0-9]{36,255}/, /github_pat_\w{60,255}/],
  ['a GitLab token', /gl(?:pat|dt|rt|ptt)-[\w.-]{20,255}/],
  ['a Slack token', /xox[abeprs]-\d[\w-]{18,255}/, /xapp-\d-[\w-]{20,255}/],
  ['a Slack webhook', /hooks\.slack\.com\/services\/T\w{8,12}\/B\w{8,12}\/\w{24}/],
  ['an Anthropic key', /sk-ant-[a-z]{3,8}\d\d-[\w-]{32,255}/],
  ['an OpenAI key', /sk-(?:proj|svcacct|admin)-[\w-]{40,255}/, /sk-[A-Za-z0-9]{48}(?!\w)/],
  ['a Stripe key', /[rs]k_(?:live|test)_[A-Za-z0-9]{24,255}/, /whsec_[A-Za-z0-9]{32,255}/],
  ['a Google credential', /AIza[\w-]{35}(?![\w+/-])/, /GOCSPX-[\w-]{28}/, /ya29\.[\w-]{40,2048}/],
  ['an npm token', /npm_[A-Za-z0-9]{36}(?!\w)/],
  ['a PyPI token', /pypi-AgE[\w-]{50,1024}/],
  ['a Hugging Face token', /hf_[A-Za-z0-9]{34}(?!\w)/],
  ['a SendGrid key', /SG\.[\w-]{22}\.[\w-]{43}/],
  ['a Shopify token', /shp(?:at|ca|pa|ss)_[a-fA-F0-9]{32}/],
  ['a DigitalOcean token', /do[opr]_v1_[a-f0-9]{64}/],
  ['a Linear key', /lin_api_[A-Za-z0-9]{40}/],
  ['a Notion token', /ntn_[A-Za-z0-9]{40,60}/],
  ['a Docker token', /dckr_pat_[\w-]{27,64}/],
  ['a Vault token', /hv[sb]\.[\w-]{90,512}/],
  ['a Groq key', /gsk_[A-Za-z0-9]{52}(?!\w)/],
  ['a Grafana token', /glsa_[A-Za-z0-9]{32}_[a-f0-9]{8}/, /glc_[A-Za-z0-9+/]{32,400}/],
  ['a 1Password token', /ops_eyJ[\w+/=-]{100,2048}/],
  ['a Databricks token', /dapi[a-f0-9]{32}(?!\w)/],
  ['a Figma token', /figd_[\w-]{40,200}/],
  ['an age key', /AGE-SECRET-KEY-1[A-Z0-9]{58}/],
  ['an agent token of the firewall', /mcpfw_[\w-]{43}/],
  // Not after `-` or `_`, or a long run of them would be read again from each.
  ['a JSON Web Token', /eyJ(?<![_-]eyJ)[\w-]{10,1024}\.eyJ[\w-]{10,16384}\.[\w-]{20,1024}/],
];

/** A token may follow an escape in a string or a URL, or a terminal's colour code. */
const ESCAPE = String.raw`\\(?:[abefnrtv0]|[0-7]{3}|x[\dA-Fa-f]{2}|u[\dA-Fa-f]{4})|%(?:25)?[\dA-Fa-f]{2}|(?:\[|%5[Bb]|\x9b)[\d;:?]{0,40}[A-HJKhlm]|\(B`;
const WORD_START = `(?:(?<![A-Za-z0-9])|(?<=${ESCAPE}))`;
const EACH = PATTERNS.flatMap(([kind, ...patterns]) =>
  patterns.map(({ source }) => ({ kind, pattern: new RegExp(source, 'y') })),
);
const SOURCES = EACH.map(({ pattern }) => pattern.source);
const PREFIXES = new Set(SOURCES.map((source) => /^(?:\[\w+\]|\w){2}/.exec(source)?.[0]));
/** Looking for two letters first is many times quicker than looking behind at each place. */
const ANY = new RegExp(
  `(?:${[...PREFIXES].join('|')})(?<=${WORD_START}..)(?<=(?=(${SOURCES.join('|')}))..)`,
  'g',
);
/** This one has no prefix of its own, only the name that it is assigned to. */
const AWS_SECRET_KEY =
  /(?:secret_access_key|SECRET_ACCESS_KEY|[Ss]ecretAccessKey)[\\"' ]{0,20}[:=][\\"' ]{0,3}[A-Za-z0-9+/]{40}/g;
const AWS_SECRET_LENGTH = 40;
/** No pattern matches a shorter text. */
const SHORTEST = 20;

/**
 * The kinds of credential with a known format in the text. `keys` continues a private key from the
 * previous text, and `plain` is the text without its terminal codes.
 */
export function findKnownSecretFormats(
  text: string,
  keys = new PrivateKeyScanner(),
  plain = withoutTerminalCodes(text),
): string[] {
  keys.scan(plain);
  const kinds = keys.hasFoundKey ? ['a private key'] : [];
  addKindsOfTokens(text, kinds);
  if (plain !== text) {
    addKindsOfTokens(plain, kinds);
  }
  return kinds;
}

/** Masks private keys, tokens, and whatever `othersIn` finds, with and without the text's terminal codes. */
export function maskKnownSecretFormats(
  text: string,
  mask: string,
  keys = new PrivateKeyScanner(),
  othersIn?: (view: string, isPlain: boolean) => TextSpan[],
): string {
  const spans = findSpansIgnoringTerminalCodes(text, (view, isPlain) =>
    concatSpans(
      concatSpans(tokensIn(view), awsSecretKeysIn(view)),
      concatSpans(othersIn?.(view, isPlain) ?? [], isPlain ? keys.scan(view) : []),
    ),
  );
  return maskSpans(text, spans, mask);
}

function addKindsOfTokens(text: string, kinds: string[]): void {
  let latest: (typeof EACH)[number] | undefined;
  const add = (kind: string): unknown => kinds.includes(kind) || kinds.push(kind);
  for (const { start } of tokensIn(text)) {
    const isHere = ({ pattern }: { pattern: RegExp }): boolean => {
      pattern.lastIndex = start;
      return pattern.test(text);
    };
    latest = latest && isHere(latest) ? latest : EACH.find(isHere);
    add(latest?.kind ?? 'a credential');
  }
  if (awsSecretKeysIn(text).length > 0) {
    add('an AWS secret key');
  }
}

function tokensIn(text: string): TextSpan[] {
  const found: TextSpan[] = [];
  if (text.length >= SHORTEST) {
    ANY.lastIndex = 0;
    for (let match = ANY.exec(text); match; match = ANY.exec(text)) {
      ANY.lastIndex = match.index + (match[1]?.length ?? SHORTEST);
      found.push({ start: match.index, end: ANY.lastIndex });
    }
  }
  return found;
}

function awsSecretKeysIn(text: string): TextSpan[] {
  const found: TextSpan[] = [];
  AWS_SECRET_KEY.lastIndex = 0;
  while (text.length > AWS_SECRET_LENGTH && AWS_SECRET_KEY.test(text)) {
    const end = AWS_SECRET_KEY.lastIndex;
    found.push({ start: end - AWS_SECRET_LENGTH, end });
  }
  return found;
}
