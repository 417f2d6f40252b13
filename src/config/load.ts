/** Reads the user's config, and works out the settings that apply to each server. */
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { systemErrorCode } from '../platform/errors.js';
import { compilePolicy } from '../policy/compile.js';
import type { ToolsByServer } from '../policy/criteria/criterion.js';
import { lintPolicy } from '../policy/lint.js';
import { rulesFromToolDecisions, type UncompiledRule } from '../policy/schema.js';
import { decodeConfigText, type DecodedText } from './encoding.js';
import { ConfigError, type ConfigFileProblem } from './error.js';
import { mergeGuardSettings } from './guards-schema.js';
import type { IdentityConfig } from './identity-schema.js';
import { resolveConfigPath, resolveServiceFilePaths, resolveTlsPaths } from './resolve-path.js';
import { resolveRuleSnippets } from './rules.js';
import { configSchema, type Config, type ServerConfig } from './schema.js';
import type { ParsedServer } from './server-schema.js';
import { readYamlValues, YamlSource } from './source.js';

export interface LoadedConfig {
  readonly config: Config;
  /** The file's text, which is the same for every encoding and line ending. */
  readonly text: string;
  /** The SHA-256 of `text`, in hex. */
  readonly digest: string;
  /** The global rules and then each server's own, each with the line on which it starts. */
  readonly rules: () => (UncompiledRule & { readonly line: number })[];
  /** Warnings about rules that are valid but look like mistakes. */
  readonly warnings: readonly ConfigFileProblem[];
}

/** What is known from outside the file. It affects only the warnings. */
interface LintInputs {
  readonly catalogs?: ToolsByServer;
  /** A managed identity, which the rules read in place of the file's own. */
  readonly identity?: IdentityConfig;
}

const MISSING = 'There is no such file. On its first start, "mcp-firewall serve" writes a config.';
const READ_FAILURES: Readonly<Record<string, string>> = {
  EACCES:
    'The firewall does not have permission to read the file. Check its owner and permissions.',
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

/** Parses `text` as if it were the content of `file`. Throws a `ConfigError`. */
export function parseConfig(file: string, text: string, known: LintInputs = {}): LoadedConfig {
  const source = new YamlSource(file, text);
  const values = readYamlValues(source);
  // Editors empty a file before they write it. That moment must not remove every server.
  if (values === null) {
    throw source.errorAt(0, 'The config is empty. It needs at least "version: 1".');
  }
  const folder = dirname(file);
  const parsed = resolveServiceFilePaths(source.parse(configSchema, values), folder);
  const { policy, snippets, guards, servers: parsedServers, ...settings } = parsed;
  const identity = known.identity ?? settings.identity;
  const context = { identity, catalogs: known.catalogs, servers: Object.keys(parsedServers) };
  const linked = resolveRuleSnippets(
    { ...settings, policy, snippets, guards, servers: parsedServers },
    context,
  );
  source.throwIfAny(linked.errors);

  const globalPolicy = compilePolicy(linked.global);
  const rules = [...linked.global.rules];
  const servers = new Map<string, ServerConfig>();
  for (const { name, server, own } of linked.servers) {
    const toolRules = rulesFromToolDecisions(server.tools, ['servers', name, 'tools']);
    for (const rule of toolRules) {
      const warnings = lintPolicy({ rules: [rule] }, { ...context, servers: [name] });
      linked.warnings.push(...warnings.map(({ message }) => ({ path: rule.path, message })));
    }
    rules.push(...own.rules, ...toolRules);
    const common = {
      name,
      labels: [server.labels],
      guards: mergeGuardSettings(guards, server.guards, name),
      profiles: mergeProfiles(settings.profiles, server),
      policy: compilePolicy({ ...own, rules: [...own.rules, ...toolRules] }, globalPolicy),
    };
    servers.set(name, resolveServer(server, common, folder));
  }
  const approvals = { ...settings.approvals, remembersManaged: true };
  return {
    config: { ...settings, approvals, flowMemoryMs: guards.flow_memory, servers },
    text,
    digest: sha256Hex(text),
    rules: () => rules.map((rule) => ({ ...rule, line: source.positionOf(rule.path).line })),
    warnings: source.toProblems(linked.warnings),
  };
}

export function sha256Hex(text: string): string {
  return createHash('sha256').update(text).digest('hex');
}

function resolveServer(
  server: ParsedServer,
  common: Pick<ServerConfig, 'name' | 'profiles' | 'policy' | 'guards' | 'labels'>,
  folder: string,
): ServerConfig {
  if (!('url' in server)) {
    return { kind: 'stdio', ...server, ...common, cwd: resolveConfigPath(server.cwd, folder) };
  }
  const key = server.oauth?.private_key;
  const oauth = server.oauth && {
    ...resolveTlsPaths(server.oauth, folder),
    private_key: /\$\{|-----BEGIN/.test(key ?? '') ? key : resolveConfigPath(key, folder),
  };
  // A token may be bound to the certificate that obtained it (RFC 8705), so present that one.
  const tls = resolveTlsPaths(server, folder).tls ?? oauth?.tls;
  return { kind: 'http', ...server, ...common, oauth, tls };
}

function mergeProfiles(global: Config['profiles'], server: ParsedServer): ServerConfig['profiles'] {
  const own = server.profiles;
  return {
    required: [...new Set([...global.required, ...own.required])],
    preferred: [...new Set([...global.preferred, ...own.preferred])],
    definitions: Object.entries(global.definitions),
    attested: [...new Set(own.attested)],
  };
}
