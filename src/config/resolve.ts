/** Works out what applies to each server: the global settings with its own on top. */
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
import type { ConfigFinding } from '../policy/syntax/findings.js';
import { resolveAuditPaths } from './audit-schema.js';
import { resolveDecisionServicePaths } from './decisions-schema.js';
import { resolveDirectoryPaths } from './directory-schema.js';
import { mergeGuardSettings } from './guards-schema.js';
import { resolveIdentityConfig, type IdentityConfig } from './identity-schema.js';
import { lintRateLimits } from './rate-limit-warnings.js';
import { resolveConfigPath, resolveTlsPaths } from './resolve-path.js';
import type { Config, ParsedConfig, ProfilesConfig, ServerConfig } from './schema.js';
import type { ParsedServer } from './server-schema.js';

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
