import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import type { RuleSource } from '../policy/schema.js';
import { parseWith } from '../policy/syntax/findings.js';
import { decodeText, type DecodedText } from './encoding.js';
import { ConfigError, type Problem } from './error.js';
import { toProblems } from './problems.js';
import { resolveConfig, type Known } from './resolve.js';
import { configSchema, type Config } from './schema.js';
import { Source } from './source.js';
import { readValues } from './values.js';

export interface LoadedConfig {
  readonly config: Config;
  /** The same for every encoding and line ending. */
  readonly text: string;
  /** The SHA-256 of `text`, in hex. */
  readonly digest: string;
  /** As they were written, each with the line on which it starts. */
  readonly rules: () => (RuleSource & { readonly line: number })[];
  /** Rules that are valid, and yet look like mistakes. */
  readonly warnings: readonly Problem[];
}

const MISSING = 'There is no such file. On its first start, "mcp-firewall serve" writes a config.';
const READ_FAILURES: Readonly<Record<string, string>> = {
  EACCES: 'This user may not read the file. Check its owner and permissions.',
  EISDIR: 'This is a folder, not a file.',
};

/** Throws a `ConfigError`. */
export function loadConfig(file: string, known?: Known): LoadedConfig {
  return parseConfig(file, readConfigText(file).text, known);
}

export function readConfigText(file: string, ifMissing = MISSING): DecodedText {
  let bytes: Buffer;
  try {
    bytes = readFileSync(file);
  } catch (error) {
    // Every failure of node:fs has a code.
    const { code = '' } = error as NodeJS.ErrnoException;
    const otherwise = READ_FAILURES[code] ?? `The file cannot be read (${code}).`;
    const message = code === 'ENOENT' ? ifMissing : otherwise;
    throw new ConfigError(file, [{ message }]);
  }
  return decodeText(file, bytes);
}

/** Reads `text` as if it were the content of `file`. */
export function parseConfig(file: string, text: string, known: Known = {}): LoadedConfig {
  const source = new Source(file, text);
  const values = readValues(source);
  // Editors empty a file before they write it. That moment must not remove every server.
  if (values === null) {
    throw source.errorAt(0, 'The config is empty. It needs at least "version: 1".');
  }
  const parsed = parseWith(configSchema, values);
  if (!parsed.ok) {
    throw new ConfigError(file, toProblems(source, parsed.findings));
  }
  const { config, rules, errors, warnings } = resolveConfig(parsed.value, dirname(file), known);
  if (errors.length > 0) {
    throw new ConfigError(file, toProblems(source, errors));
  }
  return {
    config,
    text,
    digest: digestOf(text),
    rules: () => rules.map((rule) => ({ ...rule, line: source.positionOf(rule.path).line })),
    warnings: toProblems(source, warnings),
  };
}

export function digestOf(text: string): string {
  return createHash('sha256').update(text).digest('hex');
}
