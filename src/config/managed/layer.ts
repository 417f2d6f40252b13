/** One administrator's file, read and compiled. */
import { dirname } from 'node:path';
import { compilePolicy, type Policy } from '../../policy/compile.js';
import type { ToolsByServer } from '../../policy/criteria/criterion.js';
import { validateDirectorySnippets } from '../../policy/directory/validate.js';
import { lintPolicy, lintSnippets } from '../../policy/lint.js';
import {
  findDuplicateRuleNames,
  toPolicySource,
  type PolicySource,
  type RuleSource,
} from '../../policy/schema.js';
import { SnippetLinker } from '../../policy/snippets.js';
import { parseWithFindings, type ConfigFinding } from '../../policy/syntax/findings.js';
import { resolveAuditPaths } from '../audit-schema.js';
import { resolveDecisionServicePaths } from '../decisions-schema.js';
import { resolveDirectoryPaths } from '../directory-schema.js';
import { ConfigError, type ConfigFileProblem } from '../error.js';
import { resolveIdentityConfig } from '../identity-schema.js';
import { toConfigProblems } from '../problems.js';
import { lintRateLimits } from '../rate-limit-warnings.js';
import { YamlSource } from '../source.js';
import { readYamlValues } from '../values.js';
import { managedFileSchema, type ParsedManagedFile, type PermittedServer } from './schema.js';
import { expandAccountHome, lintManaged, validateManaged } from './validate.js';

export interface ManagedLayer {
  readonly file: string;
  readonly text: string;
  /** With absolute paths. */
  readonly settings: ParsedManagedFile;
  /** For every server, where there is no list. */
  readonly policy: Policy;
  /** The only servers that may be used, in the order written. Absent if any may. */
  readonly allowlist?: readonly AllowlistEntry[];
  readonly rules: readonly RuleSource[];
  readonly warnings: readonly ConfigFileProblem[];
}

export interface AllowlistEntry {
  readonly name: string;
  readonly entry: PermittedServer;
  /** The file's rules, and the entry's own. */
  readonly policy: Policy;
}

/** Throws a `ConfigError`. `catalogs` changes only the warnings. */
export function parseManagedLayer(
  file: string,
  text: string,
  catalogs?: ToolsByServer,
): ManagedLayer {
  const source = new YamlSource(file, text);
  const values = readYamlValues(source);
  // It may have been cut short on its way here.
  if (values === null) {
    throw source.errorAt(0, 'The file is empty. It needs at least "version: 1".');
  }
  const parsed = parseWithFindings(managedFileSchema, expandAccountHome(values));
  if (!parsed.ok) {
    throw new ConfigError(file, toConfigProblems(source, parsed.findings));
  }
  const written = parsed.value;
  const linker = new SnippetLinker(written.snippets);
  const global = toPolicySource(written.policy, ['policy']);
  const entries = Object.entries(written.servers ?? {}).map(([name, entry]) => {
    const own = toPolicySource(entry.policy, ['servers', name, 'policy']);
    return { name, entry, own, linked: withManagedPrefix(linker.link(own)) };
  });
  const linked = withManagedPrefix(linker.link(global));
  const policies = [linked, ...entries.map((each) => each.linked)];

  const errors = [
    ...linker.errors,
    ...validateDirectorySnippets(written.snippets, written.directory),
    ...findDuplicateRuleNames(global.rules),
    ...entries.flatMap(({ own }) => findDuplicateRuleNames(own.rules, global.rules)),
    ...validateManaged(values, written, policies),
  ];
  if (errors.length > 0) {
    throw new ConfigError(file, toConfigProblems(source, errors));
  }

  const identity = written.identity ?? { groups: [], claims: {} };
  // Without a list, the rules apply to whichever servers the user has.
  const servers = written.servers ? Object.keys(written.servers) : [...(catalogs?.keys() ?? [])];
  const everywhere = { identity, catalogs, servers };
  const warnings = [
    ...lintManaged(written, policies),
    ...findRedundantAllows(global, undefined),
    ...entries.flatMap(({ own }) => findRedundantAllows(own, global.default)),
    ...lintPolicy(global, everywhere),
    ...lintSnippets(written.snippets, everywhere),
    ...entries.flatMap(({ name, own }) => lintPolicy(own, { ...everywhere, servers: [name] })),
    ...lintRateLimits(written, everywhere),
  ];
  // Where the file has no default, it leaves to the user what its rules do not speak of.
  const policy = compilePolicy({ ...linked, default: linked.default ?? 'allow' });
  return {
    file,
    text,
    settings: withPaths(written, dirname(file)),
    policy,
    allowlist:
      written.servers &&
      entries.map(({ name, entry, linked }) => ({
        name,
        entry,
        policy: compilePolicy(linked, policy),
      })),
    rules: policies.flatMap(({ rules }) => rules),
    warnings: toConfigProblems(source, warnings),
  };
}

/** The log and a refusal know a rule by its name alone. */
function withManagedPrefix(source: PolicySource): PolicySource {
  return {
    ...source,
    rules: source.rules.map((rule) => ({ ...rule, name: `managed/${rule.name}` })),
  };
}

function findRedundantAllows(
  source: PolicySource,
  inherited: PolicySource['default'],
): ConfigFinding[] {
  const message = 'An "allow" changes nothing here unless "default" is deny or ask.';
  const isIdle = (source.default ?? inherited ?? 'allow') === 'allow';
  return source.rules
    .filter(({ decision }) => isIdle && decision === 'allow')
    .map(({ path }) => ({ path, message }));
}

function withPaths(written: ParsedManagedFile, folder: string): ParsedManagedFile {
  return {
    ...written,
    identity: written.identity && resolveIdentityConfig(written.identity, folder),
    decisions: resolveDecisionServicePaths(written.decisions, folder),
    audit: resolveAuditPaths(written.audit, folder),
    directory: resolveDirectoryPaths(written.directory, folder),
  };
}
