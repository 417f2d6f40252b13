import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { systemErrorCode } from '../platform/errors.js';
import { compilePolicy } from '../policy/compile.js';
import type { ToolsByServer } from '../policy/criteria/criterion.js';
import { validateDirectorySnippets } from '../policy/directory/validate.js';
import { lintPolicy, lintSnippets } from '../policy/lint.js';
import {
  findDuplicateRuleNames,
  rulesFromToolDecisions,
  toPolicySource,
  type RuleSource,
} from '../policy/schema.js';
import { SnippetLinker } from '../policy/snippets.js';
import { parseWithFindings, type ConfigFinding } from '../policy/syntax/findings.js';
import { resolveAuditPaths } from './audit-schema.js';
import { resolveDecisionServicePaths } from './decisions-schema.js';
import { resolveDirectoryPaths } from './directory-schema.js';
import { decodeConfigText, type DecodedText } from './encoding.js';
import { ConfigError, type ConfigFileProblem } from './error.js';
import { mergeGuardSettings } from './guards-schema.js';
import { resolveIdentityConfig, type IdentityConfig } from './identity-schema.js';
import { lintRateLimits } from './rate-limit-warnings.js';
import { resolveConfigPath, resolveTlsPaths } from './resolve-path.js';
import {
  configSchema,
  type Config,
  type ParsedConfig,
  type ProfilesConfig,
  type ServerConfig,
} from './schema.js';
import type { ParsedServer } from './server-schema.js';
import { readYamlValues, toConfigProblems, YamlSource } from './source.js';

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

export interface ResolvedConfig {
  readonly config: Config;
  /** As they were written: the global ones, then each server's own. */
  readonly rules: readonly RuleSource[];
  readonly errors: readonly ConfigFinding[];
  readonly warnings: readonly ConfigFinding[];
}

/** What the file itself cannot show. It changes the warnings alone. */
export interface LintInputs {
  readonly catalogs?: ToolsByServer;
  /** An administrator's, which the rules read in place of the file's own. */
  readonly identity?: IdentityConfig;
}

/** Relative paths start at `folder`. */
export function resolveConfig(
  written: ParsedConfig,
  folder: string,
  known: LintInputs,
): ResolvedConfig {
  const { policy, snippets, guards, servers: writtenServers, ...settings } = written;
  const identity = resolveIdentityConfig(settings.identity, folder);
  const global = toPolicySource(policy, ['policy']);
  const linker = new SnippetLinker(snippets);
  const linked = linker.link(global);
  const globalPolicy = compilePolicy(linked);
  const rules = [...linked.rules];
  const errors = findDuplicateRuleNames(global.rules);
  const everywhere = {
    identity: known.identity ?? identity,
    catalogs: known.catalogs,
    servers: Object.keys(writtenServers),
  };
  const warnings = [
    ...lintPolicy(global, everywhere),
    ...lintSnippets(snippets, everywhere),
    ...lintRateLimits(written, everywhere),
  ];

  const servers = new Map<string, ServerConfig>();
  for (const [name, server] of Object.entries(writtenServers)) {
    const own = toPolicySource(server.policy, ['servers', name, 'policy']);
    errors.push(...findDuplicateRuleNames(own.rules, global.rules));
    const here = { ...everywhere, servers: [name] };
    const switches = rulesFromToolDecisions(server.tools, ['servers', name, 'tools']);
    warnings.push(
      ...lintPolicy(own, here),
      ...switches.flatMap((rule) =>
        lintPolicy({ rules: [rule] }, here).map(({ message }) => ({ path: rule.path, message })),
      ),
    );
    const ownRules = [...linker.link(own).rules, ...switches];
    rules.push(...ownRules);
    const common = {
      name,
      labels: [server.labels],
      guards: mergeGuardSettings(guards, server.guards, name),
      profiles: mergeProfiles(settings.profiles, server.profiles),
      policy: compilePolicy({ ...own, rules: ownRules }, globalPolicy),
    };
    servers.set(name, resolveServer(server, common, folder));
  }
  return {
    config: {
      ...settings,
      identity,
      approvals: { ...settings.approvals, remembersManaged: true },
      decisions: resolveDecisionServicePaths(settings.decisions, folder),
      audit: resolveAuditPaths(settings.audit, folder),
      directory: resolveDirectoryPaths(settings.directory, folder),
      flowMemoryMs: guards.flow_memory,
      servers,
    },
    rules,
    errors: [
      ...errors,
      ...linker.errors,
      ...validateDirectorySnippets(snippets, settings.directory),
    ],
    warnings,
  };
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
    ...server.oauth,
    tls: resolveTlsPaths(server.oauth.tls, folder),
    private_key: /\$\{|-----BEGIN/.test(key ?? '') ? key : resolveConfigPath(key, folder),
  };
  // A token may be bound to the certificate that obtained it, so the server is shown that one too.
  return {
    kind: 'http',
    ...server,
    ...common,
    oauth,
    tls: resolveTlsPaths(server.tls, folder) ?? oauth?.tls,
  };
}

function mergeProfiles(
  global: ProfilesConfig,
  own: ParsedServer['profiles'],
): ServerConfig['profiles'] {
  return {
    required: [...new Set([...global.required, ...own.required])],
    preferred: [...new Set([...global.preferred, ...own.preferred])],
    definitions: Object.entries(global.definitions),
    attested: [...new Set(own.attested)],
  };
}
