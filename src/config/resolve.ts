/** Works out what applies to each server: the global settings with its own on top. */
import { compilePolicy } from '../policy/compile.js';
import type { Catalogs } from '../policy/criteria/criterion.js';
import { checkDirectoryUse } from '../policy/directory/use.js';
import { lintPolicy, lintSnippets } from '../policy/lint.js';
import { findRepeatedNames } from '../policy/names.js';
import { readPolicy, readToolDecisions, type RuleSource } from '../policy/schema.js';
import { Linker } from '../policy/snippets.js';
import type { Finding } from '../policy/syntax/findings.js';
import { resolveAudit } from './audit-schema.js';
import { resolveDecisions } from './decisions-schema.js';
import { locateDirectory } from './directory-schema.js';
import { mergeGuards } from './guards-schema.js';
import { resolveIdentity, type IdentityConfig } from './identity-schema.js';
import { locatePath, locateTls } from './locate.js';
import { lintRateLimits } from './rate-limit-warnings.js';
import type { Config, Profiles, ServerConfig, WrittenConfig } from './schema.js';
import type { WrittenServer } from './server-schema.js';

export interface Resolution {
  readonly config: Config;
  /** As they were written: the global ones, then each server's own. */
  readonly rules: readonly RuleSource[];
  readonly errors: readonly Finding[];
  readonly warnings: readonly Finding[];
}

/** What the file itself cannot show. It changes the warnings alone. */
export interface Known {
  readonly catalogs?: Catalogs;
  /** An administrator's, which the rules read in place of the file's own. */
  readonly identity?: IdentityConfig;
}

/** Relative paths start at `folder`. */
export function resolveConfig(written: WrittenConfig, folder: string, known: Known): Resolution {
  const { policy, snippets, guards, servers: writtenServers, ...settings } = written;
  const identity = resolveIdentity(settings.identity, folder);
  const global = readPolicy(policy, ['policy']);
  const linker = new Linker(snippets);
  const linked = linker.link(global);
  const globalPolicy = compilePolicy(linked);
  const rules = [...linked.rules];
  const errors = findRepeatedNames(global.rules);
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
    const own = readPolicy(server.policy, ['servers', name, 'policy']);
    errors.push(...findRepeatedNames(own.rules, global.rules));
    const here = { ...everywhere, servers: [name] };
    const switches = readToolDecisions(server.tools, ['servers', name, 'tools']);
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
      guards: mergeGuards(guards, server.guards, name),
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
      decisions: resolveDecisions(settings.decisions, folder),
      audit: resolveAudit(settings.audit, folder),
      directory: locateDirectory(settings.directory, folder),
      flowMemoryMs: guards.flow_memory,
      servers,
    },
    rules,
    errors: [...errors, ...linker.errors, ...checkDirectoryUse(snippets, settings.directory)],
    warnings,
  };
}

function resolveServer(
  server: WrittenServer,
  common: Pick<ServerConfig, 'name' | 'profiles' | 'policy' | 'guards' | 'labels'>,
  folder: string,
): ServerConfig {
  if (!('url' in server)) {
    return { kind: 'stdio', ...server, ...common, cwd: locatePath(server.cwd, folder) };
  }
  const key = server.oauth?.private_key;
  const oauth = server.oauth && {
    ...server.oauth,
    tls: locateTls(server.oauth.tls, folder),
    private_key: /\$\{|-----BEGIN/.test(key ?? '') ? key : locatePath(key, folder),
  };
  // A token may be bound to the certificate that obtained it, so the server is shown that one too.
  return {
    kind: 'http',
    ...server,
    ...common,
    oauth,
    tls: locateTls(server.tls, folder) ?? oauth?.tls,
  };
}

function mergeProfiles(global: Profiles, own: WrittenServer['profiles']): ServerConfig['profiles'] {
  return {
    required: [...new Set([...global.required, ...own.required])],
    preferred: [...new Set([...global.preferred, ...own.preferred])],
    definitions: Object.entries(global.definitions),
    attested: [...new Set(own.attested)],
  };
}
