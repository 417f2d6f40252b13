/** Places findings in the file, and words them so that no secret is repeated. */
import {
  formatConfigPath,
  type ConfigFinding,
  type ConfigPath,
} from '../policy/syntax/findings.js';
import { closestWord, didYouMean } from '../policy/syntax/suggest.js';
import type { ConfigFileProblem } from './error.js';
import type { YamlSource } from './source.js';

/** A slip can turn a value into a key, as in `KEY=value`. Such keys do not look like this. */
const PLAIN_KEY = /^[\w./-]{1,64}$/;
/** Any key is taken below these, so one may be the rest of a secret after a comma. */
const HOLDS_SECRETS = /^(env|headers|auth_params|token_params)$/;

export function toConfigProblems(
  source: YamlSource,
  findings: readonly ConfigFinding[],
): ConfigFileProblem[] {
  return findings
    .map((finding) => ({
      position: source.positionOf(finding.path),
      message: describe(source, finding),
    }))
    .sort(({ position: one }, { position: other }) => {
      return one.line - other.line || one.column - other.column;
    });
}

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
  // Before the third step, such a word is the name of a server.
  const holder = path.findIndex((step, index) => index >= 2 && HOLDS_SECRETS.test(String(step)));
  const steps = holder < 0 ? path : path.slice(0, holder + 1);
  const odd = steps.findIndex((step) => !PLAIN_KEY.test(String(step)));
  const place = formatConfigPath(odd < 0 ? steps : steps.slice(0, odd));
  return place ? `${place}: ${message}` : message;
}
