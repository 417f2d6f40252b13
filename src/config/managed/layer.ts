/** One administrator's file, read and compiled. */
import { dirname } from 'node:path';
import { compilePolicy, type Policy } from '../../policy/compile.js';
import type { Catalogs } from '../../policy/criteria/criterion.js';
import { checkDirectoryUse } from '../../policy/directory/use.js';
import { lintPolicy, lintSnippets } from '../../policy/lint.js';
import { findRepeatedNames } from '../../policy/names.js';
import { readPolicy, type PolicySource, type RuleSource } from '../../policy/schema.js';
import { Linker } from '../../policy/snippets.js';
import { parseWith, type Finding } from '../../policy/syntax/findings.js';
import { resolveAudit } from '../audit-schema.js';
import { resolveDecisions } from '../decisions-schema.js';
import { locateDirectory } from '../directory-schema.js';
import { ConfigError, type Problem } from '../error.js';
import { resolveIdentity } from '../identity-schema.js';
import { toProblems } from '../problems.js';
import { lintRateLimits } from '../rate-limit-warnings.js';
import { Source } from '../source.js';
import { readValues } from '../values.js';
import { findLoopholes, findWeaknesses, withAccountHome } from './loopholes.js';
import { managedSchema, type PermittedServer, type WrittenManaged } from './schema.js';

export interface Layer {
  readonly file: string;
  readonly text: string;
  /** With absolute paths. */
  readonly settings: WrittenManaged;
  /** For every server, where there is no list. */
  readonly policy: Policy;
  /** The only servers that may be used, in the order written. Absent if any may. */
  readonly listed?: readonly Listed[];
  readonly rules: readonly RuleSource[];
  readonly warnings: readonly Problem[];
}

export interface Listed {
  readonly name: string;
  readonly entry: PermittedServer;
  /** The file's rules, and the entry's own. */
  readonly policy: Policy;
}

/** Throws a `ConfigError`. `catalogs` changes only the warnings. */
export function parseLayer(file: string, text: string, catalogs?: Catalogs): Layer {
  const source = new Source(file, text);
  const values = readValues(source);
  // It may have been cut short on its way here.
  if (values === null) {
    throw source.errorAt(0, 'The file is empty. It needs at least "version: 1".');
  }
  const parsed = parseWith(managedSchema, withAccountHome(values));
  if (!parsed.ok) {
    throw new ConfigError(file, toProblems(source, parsed.findings));
  }
  const written = parsed.value;
  const linker = new Linker(written.snippets);
  const global = readPolicy(written.policy, ['policy']);
  const entries = Object.entries(written.servers ?? {}).map(([name, entry]) => {
    const own = readPolicy(entry.policy, ['servers', name, 'policy']);
    return { name, entry, own, linked: marked(linker.link(own)) };
  });
  const linked = marked(linker.link(global));
  const policies = [linked, ...entries.map((each) => each.linked)];

  const errors = [
    ...linker.errors,
    ...checkDirectoryUse(written.snippets, written.directory),
    ...findRepeatedNames(global.rules),
    ...entries.flatMap(({ own }) => findRepeatedNames(own.rules, global.rules)),
    ...findLoopholes(values, written, policies),
  ];
  if (errors.length > 0) {
    throw new ConfigError(file, toProblems(source, errors));
  }

  const identity = written.identity ?? { groups: [], claims: {} };
  // Without a list, the rules apply to whichever servers the user has.
  const servers = written.servers ? Object.keys(written.servers) : [...(catalogs?.keys() ?? [])];
  const everywhere = { identity, catalogs, servers };
  const warnings = [
    ...findWeaknesses(written, policies),
    ...findIdleAllows(global, undefined),
    ...entries.flatMap(({ own }) => findIdleAllows(own, global.default)),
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
    listed:
      written.servers &&
      entries.map(({ name, entry, linked }) => ({
        name,
        entry,
        policy: compilePolicy(linked, policy),
      })),
    rules: policies.flatMap(({ rules }) => rules),
    warnings: toProblems(source, warnings),
  };
}

/** The log and a refusal know a rule by its name alone. */
function marked(source: PolicySource): PolicySource {
  return {
    ...source,
    rules: source.rules.map((rule) => ({ ...rule, name: `managed/${rule.name}` })),
  };
}

function findIdleAllows(source: PolicySource, inherited: PolicySource['default']): Finding[] {
  const message = 'An "allow" changes nothing here unless "default" is deny or ask.';
  const isIdle = (source.default ?? inherited ?? 'allow') === 'allow';
  return source.rules
    .filter(({ decision }) => isIdle && decision === 'allow')
    .map(({ path }) => ({ path, message }));
}

function withPaths(written: WrittenManaged, folder: string): WrittenManaged {
  return {
    ...written,
    identity: written.identity && resolveIdentity(written.identity, folder),
    decisions: resolveDecisions(written.decisions, folder),
    audit: resolveAudit(written.audit, folder),
    directory: locateDirectory(written.directory, folder),
  };
}
