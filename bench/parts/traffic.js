/** Made-up calls of coding agents. The same number always gives the same call. */

const COMMON =
  `the to a of and in is for that it on with this be not as when are from or an by we should
  can if error file user test add fix update new request data page value return config server login
  change check remove list issue build version type name code run after before missing fails support
  review release cache token query table index session timeout retry deploy branch merge comment
  content context connection component constant control convert customer account invoice payment
  order product report search select service setting status string stream schema window worker`.split(
    /\s+/,
  );
const SYLLABLES =
  `con pro re de in ex st tr an er al or en ti ca lo mi ne pa ra se ta ve ul ob ga hu
  ji ko ze wa qu ly fi bo`.split(/\s+/);
const VOCABULARY_SIZE = 40_000;
const VOCABULARY = Array.from({ length: VOCABULARY_SIZE }, (_, rank) => COMMON[rank] ?? coin(rank));

const PROJECTS = ['shop', 'billing', 'website', 'mobile', 'infra'];
const FOLDERS = ['src', 'src/api', 'src/components', 'src/lib', 'test', 'docs', 'scripts'];
const EXTENSIONS = ['ts', 'ts', 'tsx', 'json', 'md', 'py'];
const AGENTS = ['claude-code', 'claude-code', 'cursor', 'codex'];
const FOREIGN = ['ログインの設定を削除する', 'Überprüfung der Größe', 'удалить файл', '— done ✅'];
const POLICY_VERSION = '5f2b9c1e7a40d863';

/** One record in this many has about 100 KB of arguments. */
const LARGE_EVERY = 20_000;
/** One record in this many has the word "zeppelin". */
const RARE_EVERY = 100_000;

/** Each with its share in 100 calls. */
const TOOLS = [
  [30, 'files', 'read_file', (dice) => ({ path: dice.path() })],
  [8, 'files', 'list_directory', (dice) => ({ path: dice.folder() })],
  [6, 'files', 'search_files', (dice) => ({ path: dice.folder(), pattern: dice.word() })],
  [5, 'files', 'edit_file', (dice) => ({ path: dice.path(), newText: dice.code(2) })],
  [1, 'files', 'write_file', (dice) => ({ path: dice.path(), content: dice.code(10) })],
  [15, 'database', 'query', (dice) => ({ sql: dice.sql() })],
  [10, 'tracker', 'get_issue', (dice) => ({ number: dice.below(50_000) })],
  [5, 'tracker', 'add_comment', (dice) => ({ number: dice.below(50_000), body: dice.prose(30) })],
  [7, 'docs', 'search', (dice) => ({ query: dice.prose(6) })],
  [5, 'git', 'show', (dice) => ({ revision: dice.hex() + dice.hex() })],
  [4, 'browser', 'navigate', (dice) => ({ url: `https://example.com/${dice.word()}` })],
  [4, 'shell', 'run', (dice) => ({ command: `npm run ${dice.word()} -- --${dice.word()}` })],
].flatMap(([share, ...tool]) => Array(share).fill(tool));

/** A record, and its end if it was allowed. */
export function makeCall(number) {
  const dice = new Dice(number);
  const [server, tool, makeArguments] = dice.pick(TOOLS);
  const agent = server === 'database' ? 'analyst' : dice.pick(AGENTS);
  const values = makeArguments(dice);
  if (number % LARGE_EVERY === 500) {
    values.content = dice.code(1500);
  }
  if (number % RARE_EVERY === 50) {
    values.note = 'zeppelin';
  }
  const isDenied = tool !== 'read_file' && dice.below(25) === 0;
  const isSimulated = !isDenied && server === 'shell' && dice.below(4) === 0;
  const record = {
    kind: 'call',
    agent,
    agentVerified: true,
    project: `/home/dev/${dice.project}`,
    server,
    from: 'agent',
    method: 'tools/call',
    tool,
    arguments: JSON.stringify(values),
    decision: isDenied ? 'deny' : 'allow',
    rules: [isDenied ? 'protected' : `trust-${server}`],
    reasons: [isDenied ? 'mcp-argument-ok' : 'mcp-tool-ok'],
    simulated: isSimulated ? { decision: 'deny', rules: ['no-shell'], reasons: [] } : undefined,
    policyVersion: POLICY_VERSION,
  };
  const failure = dice.below(100) === 0 && { outcome: 'error', detail: 'Connection timed out.' };
  const end = { outcome: 'ok', durationMs: dice.below(50_000) / 100, ...failure };
  return { record, end: isDenied ? undefined : end };
}

function coin(rank) {
  const rest = Math.floor(rank / SYLLABLES.length);
  return SYLLABLES[rank % SYLLABLES.length] + (rest > 0 ? coin(rest) : '');
}

class Dice {
  constructor(seed) {
    this.state = Math.imul(seed, 0x2c1b3c6d);
    this.project = this.pick(PROJECTS);
  }

  /** From 0 up to 1: a counter, through the last step of MurmurHash3. */
  next() {
    let bits = (this.state = (this.state + 0x9e3779b9) | 0);
    bits = Math.imul(bits ^ (bits >>> 16), 0x85ebca6b);
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
    return ((bits ^ (bits >>> 16)) >>> 0) / 2 ** 32;
  }

  below(limit) {
    return Math.floor(this.next() * limit);
  }

  pick(items) {
    return items[this.below(items.length)];
  }

  /** By Zipf's law, among the first `count` words. */
  word(count = VOCABULARY_SIZE) {
    return VOCABULARY[Math.floor(count ** this.next()) - 1];
  }

  hex() {
    return this.below(2 ** 32).toString(16);
  }

  folder() {
    return `/home/dev/${this.project}/${this.pick(FOLDERS)}`;
  }

  path() {
    return `${this.folder()}/${VOCABULARY[25 + this.below(600)]}.${this.pick(EXTENSIONS)}`;
  }

  prose(words) {
    const text = Array.from({ length: 1 + this.below(2 * words) }, () => this.word()).join(' ');
    return this.below(20) === 0 ? `${text} ${this.pick(FOREIGN)}` : `${text}.`;
  }

  code(lines) {
    const line = () => `  const ${this.word()} = await ${this.word(500)}.get${this.word()}(id);\n`;
    return Array.from({ length: lines }, line).join('');
  }

  sql() {
    const table = VOCABULARY[60 + this.below(30)];
    return `SELECT ${this.word(500)} FROM ${table} WHERE id = ${this.below(1_000_000)}`;
  }
}
