import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { systemErrorCode } from '../platform/errors.js';
import type { RuleSource } from '../policy/schema.js';
import { parseWithFindings } from '../policy/syntax/findings.js';
import { decodeConfigText, type DecodedText } from './encoding.js';
import { ConfigError, type ConfigFileProblem } from './error.js';
import { toConfigProblems } from './problems.js';
import { resolveConfig, type LintInputs } from './resolve.js';
import { configSchema, type Config } from './schema.js';
import { YamlSource } from './source.js';
import { readYamlValues } from './values.js';

export interface LoadedConfig {
  readonly config: Config;
  /** The same for every encoding and line ending. */
  readonly text: string;
  /** The SHA-256 of `text`, in hex. */
  readonly digest: string;
  /** As they were written, each with the line on which it starts. */
  readonly rules: () => (RuleSource & { readonly line: number })[];
  /** Rules that are valid, and yet look like mistakes. */
  readonly warnings: readonly ConfigFileProblem[];
}

const MISSING = 'There is no such file. On its first start, "mcp-firewall serve" writes a config.';
const READ_FAILURES: Readonly<Record<string, string>> = {
  EACCES: 'This user may not read the file. Check its owner and permissions.',
  EISDIR: 'This is a folder, not a file.',
};

/** Throws a `ConfigError`. */
export function loadConfig(file: string, known?: LintInputs): LoadedConfig {
  return parseConfig(file, readConfigText(file).text, known);
}

export function readConfigText(file: string, ifMissing = MISSING): DecodedText {
  let bytes: Buffer;
  try {
    bytes = readFileSync(file);
  } catch (error) {
    const code = systemErrorCode(error) ?? '';
    const otherwise = READ_FAILURES[code] ?? `The file cannot be read (${code}).`;
    const message = code === 'ENOENT' ? ifMissing : otherwise;
    throw new ConfigError(file, [{ message }]);
  }
  return decodeConfigText(file, bytes);
}

/** Reads `text` as if it were the content of `file`. */
export function parseConfig(file: string, text: string, known: LintInputs = {}): LoadedConfig {
  const source = new YamlSource(file, text);
  const values = readYamlValues(source);
  // Editors empty a file before they write it. That moment must not remove every server.
  if (values === null) {
    throw source.errorAt(0, 'The config is empty. It needs at least "version: 1".');
  }
  const parsed = parseWithFindings(configSchema, values);
  if (!parsed.ok) {
    throw new ConfigError(file, toConfigProblems(source, parsed.findings));
  }
  const { config, rules, errors, warnings } = resolveConfig(parsed.value, dirname(file), known);
  if (errors.length > 0) {
    throw new ConfigError(file, toConfigProblems(source, errors));
  }
  return {
    config,
    text,
    digest: sha256Hex(text),
    rules: () => rules.map((rule) => ({ ...rule, line: source.positionOf(rule.path).line })),
    warnings: toConfigProblems(source, warnings),
  };
}

export function sha256Hex(text: string): string {
  return createHash('sha256').update(text).digest('hex');
}
