/** Between a key's lines, which may be indented, or escaped in a string. */
const GAP = String.raw`(?:\s|\\{1,4}[nr]){1,80}`;
const BASE64 = '[A-Za-z0-9+/=]';
/** It takes only what belongs to a key, so that a header cannot hide the words after it from the log. */
const PRIVATE_KEY = new RegExp(
  [
    '-----BEGIN [A-Z ]{0,20}PRIVATE KEY(?: BLOCK)?-----',
    String.raw`(?:${GAP}(?:Proc-Type|DEK-Info|Version|Comment): [\w ,.:/()@-]{1,100}(?=[\r\n\\])){0,4}`,
    `(?:${GAP})?${BASE64}{40,16384}(?:${GAP}${BASE64}{40,16384}){0,400}`,
    `(?:(?:${GAP}${BASE64}{1,39})?(?:${GAP}=${BASE64}{4})?(?:${GAP})?(?:-----END [A-Z ]{0,40}-----|$))?`,
  ].join(''),
);

/**
 * Credentials that can be told by their look. Each starts with a fixed prefix at the start of a
 * word and has a longest length, so the scan is linear in the text. Shapes hold no groups that capture.
 */
const SHAPES: readonly (readonly [kind: string, pattern: RegExp])[] = [
  ['a private key', PRIVATE_KEY],
  ['an AWS access key', /(?:AKIA|ASIA)[A-Z0-9]{16}(?![A-Za-z0-9+/])/],
  // This one has no prefix of its own, only the name that it is assigned to.
  [
    'an AWS secret key',
    /[A-Za-z0-9+/]{40}(?<=(?:secret_access_key|SECRET_ACCESS_KEY|[Ss]ecretAccessKey)[\\"' ]{0,20}[:=][\\"' ]{0,3}.{40})/,
  ],
  ['a GitHub token', /gh[pousr]_[A-Za-z0-9]{36,255}|github_pat_\w{60,255}/],
  ['a GitLab token', /gl(?:pat|dt|rt|ptt)-[\w.-]{20,255}/],
  ['a Slack token', /xox[abeprs]-\d[\w-]{18,255}|xapp-\d-[\w-]{20,255}/],
  ['a Slack webhook', /hooks\.slack\.com\/services\/T\w{8,12}\/B\w{8,12}\/\w{24}/],
  ['an Anthropic key', /sk-ant-[a-z]{3,8}\d\d-[\w-]{32,255}/],
  ['an OpenAI key', /sk-(?:proj|svcacct|admin)-[\w-]{40,255}|sk-[A-Za-z0-9]{48}(?!\w)/],
  ['a Stripe key', /[rs]k_(?:live|test)_[A-Za-z0-9]{24,255}|whsec_[A-Za-z0-9]{32,255}/],
  ['a Google credential', /AIza[\w-]{35}(?![\w+/-])|GOCSPX-[\w-]{28}|ya29\.[\w-]{40,2048}/],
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
  ['a Grafana token', /glsa_[A-Za-z0-9]{32}_[a-f0-9]{8}|glc_[A-Za-z0-9+/]{32,400}/],
  ['a 1Password token', /ops_eyJ[\w+/=-]{100,2048}/],
  ['a Databricks token', /dapi[a-f0-9]{32}(?!\w)/],
  ['a Figma token', /figd_[\w-]{40,200}/],
  ['an age key', /AGE-SECRET-KEY-1[A-Z0-9]{58}/],
  ['an agent token of the firewall', /mcpfw_[\w-]{43}/],
  // Not after `-` or `_`, or a long run of them would be read again from each.
  ['a JSON Web Token', /(?<![_-])eyJ[\w-]{10,1024}\.eyJ[\w-]{10,16384}\.[\w-]{20,1024}/],
];

/** A token may follow an escape in JSON that is itself inside a string, or in a URL. */
const WORD_START = String.raw`(?:(?<![A-Za-z0-9])|(?<=\\[nrt]|%[0-9A-F]{2}))`;
const ANY = new RegExp(
  `${WORD_START}(?:${SHAPES.map(([, { source }]) => `(${source})`).join('|')})`,
  'g',
);

/** No shape is shorter, and but for a private key each is one run of these characters. */
const SHORTEST = 20;
const IN_TOKEN = Uint8Array.from({ length: 128 }, (_, code) =>
  Number(/[\w+/=.-]/.test(String.fromCharCode(code))),
);
/** No shape looks further back. */
const CONTEXT = 64;

/** The kinds of credential in a text. */
export function findShapes(text: string): string[] {
  const found = shapesIn(text);
  return found.length === 0 ? [] : [...new Set(found.map(({ kind }) => kind))];
}

export function maskShapes(text: string, mask: string): string {
  let masked = '';
  let copied = 0;
  for (const { start, end } of shapesIn(text)) {
    masked += text.slice(copied, start) + mask;
    copied = end;
  }
  return masked + text.slice(copied);
}

/** Most text has few runs that are long enough, and finding those is many times quicker than the pattern. */
function shapesIn(text: string): { kind: string; start: number; end: number }[] {
  if (text.length < SHORTEST) {
    return [];
  }
  const found = [];
  const stretches = text.includes('-----BEGIN ') ? [[0, text.length] as const] : longRunsIn(text);
  for (const [start, end] of stretches) {
    const offset = Math.max(0, start - CONTEXT);
    const piece = text.slice(offset, end);
    ANY.lastIndex = start - offset;
    for (let match = ANY.exec(piece); match; match = ANY.exec(piece)) {
      const [whole, ...groups] = match;
      const kind = SHAPES[groups.indexOf(whole)]?.[0] ?? 'a credential';
      found.push({ kind, start: offset + match.index, end: offset + ANY.lastIndex });
    }
  }
  return found;
}

/** Reads each candidate from its end, so that one other character skips all of it. */
function longRunsIn(text: string): (readonly [start: number, end: number])[] {
  const isInToken = (index: number): boolean => IN_TOKEN[text.charCodeAt(index)] === 1;
  const runs: [number, number][] = [];
  let start = 0;
  while (start + SHORTEST <= text.length) {
    let index = start + SHORTEST - 1;
    while (index >= start && isInToken(index)) {
      index -= 1;
    }
    if (index < start) {
      for (index = start + SHORTEST; index < text.length && isInToken(index);) {
        index += 1;
      }
      runs.push([start, index]);
    }
    start = index + 1;
  }
  return runs;
}
