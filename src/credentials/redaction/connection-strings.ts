/**
 * Finds the passwords in connection strings by the text around them, since they have no pattern of
 * their own. A pattern that fails stops at the start of the next candidate, so the scan is linear.
 */
import type { TextSpan } from './spans.js';

/** A password stops where a shell would run a command, so that it cannot hide one from the log. */
const NO_COMMAND = String.raw`(?!\$\(|\x60)`;
/** `${NAME}`, `$PASSWORD`, `{{name}}`, `<password>`, `%s` and SQL's `?` are placeholders, not passwords. */
const NO_PLACEHOLDER = String.raw`(?!\$\{|\{\{|(?:\$\w{0,32}(?:pass|pw)\w{0,32}|\$\d|<[\w -]{1,64}>|%s|\?|\[secret\])(?:[\s@;&"',)}]|$))`;

/** Matches `scheme://user:` and Oracle's `thin:user/`, but not a port, a port's variable or a drive (`C:/`). */
const USER =
  /:(?:(?:\/\/|\\\/\\\/)[^\s/:"'[(]{0,256}:(?!\d{1,5}(?:[/?#,')\]>]|\\\/)|[${]\w{0,32}(?:port|PORT)\}?\/|(?<=\/[A-Za-z]:)[\\/])|oracle:(?:thin|oci8?):\w{1,128}\/)/g;
/** Matches up to the last `@`, since drivers accept an unencoded password. `@sha256:` is an image's digest. */
const BEFORE_HOST = new RegExp(
  String.raw`${NO_PLACEHOLDER}(?:${NO_COMMAND}(?!:\\?\/\\?\/|:oracle:)[^\s"@]){1,4096}` +
    String.raw`(?:@(?:[^\s"'@.:=,;\x60(]{0,64}|[^\s"'/?#@,;\x60(]{1,64})(?=@)){0,4}(?=@(?!sha256:))`,
  'iy',
);
/** In `user:password@tcp(host)`, the form of Go's MySQL driver. */
const IN_GO_DSN = /@(?:tcp|unix)\((?<=[\w.-]:([^\s"':(]{1,256})@(?:tcp|unix)\()/g;

const NAME = '(?:password|passwd|pwd|accountkey|sharedaccesskey)';
/** The keyword of another setting, which shows that `password = x` is in a connection string and not in code. */
const SETTING = String.raw`\b(?:server|data source|host|port|user|username|user id|uid|database|dbname|initial catalog|driver|dsn) ?= ?`;
/**
 * `password=` in a query and in the strings of JDBC, libpq, ADO.NET and ODBC, with the quote or
 * brace that opens its value. A keyword argument in code, a comparison and the shell's
 * `PWD=/folder` are left alone.
 */
const KEYWORD = new RegExp(
  String.raw`${NAME}(?= ?=)(?<!(?:\(|, )${NAME})` +
    String.raw`(?:=(?! )|(?<=${SETTING}[^\n=]{1,128}[; ]${NAME}) ?= ?|(?<=^${NAME}) ?= ?(?=[^\n;=]{1,128}[; ]${SETTING}))` +
    String.raw`(?![=>]|(?<!;pwd=)(?<=pwd=)(?:\/|[a-z]:\\)|\{\{|""(?!")|''(?!'))(?:['"{]|\\")?`,
  'gi',
);
const quoted = (open: string, close: string): string =>
  String.raw`(?<=${open})(?:${NO_COMMAND}(?!=\{)(?:\\[^\n]|${close}${close}|[^\n\\${close}])){1,256}(?=${close})`;
const bare = (ends: string): string =>
  String.raw`(?:${NO_COMMAND}(?![;&]\w{1,32}=)(?:[^\s\\"'${ends}]|\\(?![nr"])|["'](?=\w))){1,4096}`;
const IN_QUERY = String.raw`(?<=[?&]\w{0,16}${NAME}=)`;
const IN_ADO = String.raw`(?:(?<==[^\n;=]{0,128}; {0,4}${NAME} ?= ?)|(?=[^\n;=]{1,128}; ?${SETTING}))`;
const VALUE = new RegExp(
  `${NO_PLACEHOLDER}(?:${[
    String.raw`(?<=\\")[^\n"\x60(]{1,256}(?=\\")`,
    quoted("'", "'"),
    quoted('"', '"'),
    quoted('\\{', '\\}'),
    `${IN_QUERY}${bare('&')}`,
    // Only ADO.NET and ODBC allow spaces. A word that starts like an option or a path is no part of it.
    String.raw`(?<!["'])${IN_ADO}${bare(';')}(?: (?![-/~.|&<>]|\w{1,32}=)${bare(';')}){0,8}`,
    bare(''),
  ].join('|')})`,
  'iy',
);
/** One word, with nothing in it that a shell, SQL or a URL parser would act on. */
const INERT = /^[\w%+=.,~^!*@:-]+$/;

/** Millions of masks would stall the daemon, so after this many the rest of the text gets one. */
const MAX_PASSWORDS = 10_000;

export function findConnectionPasswords(text: string): TextSpan[] {
  const spans: TextSpan[] = [];
  if (text.includes('@')) {
    collect(text, USER, BEFORE_HOST, spans);
    IN_GO_DSN.lastIndex = 0;
    for (let match = IN_GO_DSN.exec(text); match; match = IN_GO_DSN.exec(text)) {
      const end = spans.length < MAX_PASSWORDS ? match.index : text.length;
      spans.push({ start: match.index - (match[1]?.length ?? 0), end });
      IN_GO_DSN.lastIndex = end + 1;
    }
  }
  if (text.includes('=')) {
    collect(text, KEYWORD, VALUE, spans);
  }
  return spans;
}

/** Only the passwords that are one inert word. The user who approves a call must see anything else. */
export function findDefiniteConnectionPasswords(text: string): TextSpan[] {
  return findConnectionPasswords(text).filter(({ start, end }) =>
    INERT.test(text.slice(start, end)),
  );
}

function collect(text: string, before: RegExp, password: RegExp, spans: TextSpan[]): void {
  before.lastIndex = 0;
  while (before.test(text)) {
    const start = before.lastIndex;
    password.lastIndex = start;
    if (password.test(text)) {
      before.lastIndex = spans.length < MAX_PASSWORDS ? password.lastIndex : text.length;
      spans.push({ start, end: before.lastIndex });
    }
  }
}
