/** One administrator's file, read and compiled. */
import { userInfo } from 'node:os';
import { dirname, sep, win32 } from 'node:path';
import { compilePolicy, type Policy } from '../../policy/compile.js';
import { conditionLeaves, type ConditionLeaf } from '../../policy/condition.js';
import type { ToolsByServer } from '../../policy/criteria/criterion.js';
import { validateDirectorySnippets } from '../../policy/directory/validate.js';
import { lintPolicy, lintSnippets } from '../../policy/lint.js';
import { escapeGlob } from '../../policy/patterns.js';
import {
  findDuplicateRuleNames,
  toPolicySource,
  type PolicySource,
  type RuleSource,
} from '../../policy/schema.js';
import { SnippetLinker } from '../../policy/snippets.js';
import {
  parseWithFindings,
  type ConfigFinding,
  type ConfigPath,
} from '../../policy/syntax/findings.js';
import { isMapping } from '../../policy/syntax/shapes.js';
import { resolveAuditPaths } from '../audit-schema.js';
import { resolveDecisionServicePaths } from '../decisions-schema.js';
import { resolveDirectoryPaths } from '../directory-schema.js';
import { ConfigError, type ConfigFileProblem } from '../error.js';
import { resolveIdentityConfig } from '../identity-schema.js';
import { lintRateLimits } from '../rate-limit-warnings.js';
import { readYamlValues, toConfigProblems, YamlSource } from '../source.js';
import { allowlistEntriesOverlap } from './allowlist.js';
import { managedFileSchema, type ParsedManagedFile, type PermittedServer } from './schema.js';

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

const SERVICES = ['identity', 'decisions', 'directory', 'audit'];
const READS_IDENTITY = /^(email|domain|user|groups|claim\/.*|authenticated_user|directory)$/;
const HOME = /^~(?=$|[\\/])/;
const VARIABLE = /\$\{(?!secret:)/;

/** `~` in a rule is the account's home. HOME, which it means elsewhere, is the user's to set. */
export function expandAccountHome(value: unknown, isFolder = false): unknown {
  if (Array.isArray(value)) {
    return value.map((item) => expandAccountHome(item, isFolder));
  }
  if (isMapping(value)) {
    return Object.fromEntries(
      Object.entries(value).map(([key, each]) => [
        key,
        key === 'glob' ? globsWithAccountHome(each) : expandAccountHome(each, key === 'within'),
      ]),
    );
  }
  return isFolder && typeof value === 'string'
    ? value.replace(HOME, () => userInfo().homedir)
    : value;
}

/** The `[~]` still fits an argument that is written with one. */
function globsWithAccountHome(written: unknown): unknown {
  const globs: unknown[] = [written].flat();
  const isInHome = (glob: unknown): glob is string =>
    typeof glob === 'string' && /^~[\\/]/.test(glob);
  const expand = (glob: string): string[] => {
    const rest = glob[1] === '/' ? glob.slice(1) : glob.slice(1).replace(/\\+/g, '/');
    return [escapeGlob(userInfo().homedir.split(sep).join('/')) + rest, `[~]${rest}`];
  };
  return globs.some(isInHome)
    ? globs.flatMap((glob) => (isInHome(glob) ? expand(glob) : [glob]))
    : written;
}

/** These make the file invalid. `values` is the file before its schema was applied. */
export function validateManaged(
  values: unknown,
  written: ParsedManagedFile,
  policies: readonly PolicySource[],
): ConfigFinding[] {
  const texts = SERVICES.flatMap((key) => (isMapping(values) ? textsIn(values[key], [key]) : []));
  const findings = texts
    .filter(({ path, text }) => HOME.test(text) || hasUserVariable(text, path))
    .map(({ path }): ConfigFinding => {
      return { path, message: 'The user would choose what this stands for. Write it out.' };
    });

  const needsIdentity = {
    message:
      'This reads the identity, which the user could then write. Add "identity" to this file.',
  };
  if (!written.identity && written.decisions.length > 0) {
    findings.push({ path: ['decisions'], ...needsIdentity });
  }
  for (const { path, leaf } of leavesWithPaths(policies)) {
    if (!written.identity && READS_IDENTITY.test(leaf.key)) {
      findings.push({ path, ...needsIdentity });
    }
    if (readsLocalClock(leaf)) {
      const message = `Give "${leaf.key}" a "timezone", as the user sets the machine's.`;
      findings.push({ path, message });
    }
  }
  return findings;
}

/** These are valid, and may be meant. */
export function lintManaged(
  { servers, guards }: ParsedManagedFile,
  policies: readonly PolicySource[],
): ConfigFinding[] {
  const findings: ConfigFinding[] = [];
  const entries = Object.entries(servers ?? {});
  for (const [name, entry] of entries) {
    if ('command' in entry && !win32.isAbsolute(entry.command)) {
      const message = "The user's PATH decides which program this is. Give its whole path.";
      findings.push({ path: ['servers', name, 'command'], message });
    }
    const [wider] =
      entries.find(([other, each]) => other !== name && allowlistEntriesOverlap(entry, each)) ?? [];
    if (wider !== undefined) {
      const message = `"${wider}" permits this server too, so its settings here can be avoided.`;
      findings.push({ path: ['servers', name, 'url' in entry ? 'url' : 'command'], message });
    }
  }
  const needsList = { message: 'Without a list of "servers", the user chooses their names.' };
  guards.rate_limits.forEach(({ server }, index) => {
    if (server !== undefined && !servers) {
      findings.push({ path: ['guards', 'rate_limits', index], ...needsList });
    }
  });
  for (const { path, leaf } of leavesWithPaths(policies)) {
    if (leaf.key === 'mcp_server' && !servers) {
      findings.push({ path, ...needsList });
    }
    const read = isWithinProject(leaf) ? 'project' : leaf.key;
    if (read === 'agent' || read === 'project') {
      findings.push({ path, message: `The user chooses the ${read}, and so what this matches.` });
    }
  }
  return findings;
}

/** A credential may come from the user's keychain. Where it goes may not. */
function hasUserVariable(text: string, path: ConfigPath): boolean {
  const isCredential = path.at(-2) === 'headers' || path.at(-1) === 'client_secret';
  return isCredential ? VARIABLE.test(text) : text.includes('${');
}

function isWithinProject({ written }: ConditionLeaf): boolean {
  const folders = isMapping(written) ? textsIn(written.within, []) : [];
  return folders.some(({ text }) => text.startsWith('$project'));
}

function readsLocalClock({ key, written }: ConditionLeaf): boolean {
  const fields = isMapping(written) ? written : {};
  const hasOffsets =
    key === 'date' &&
    Object.values(fields).every((edge) => /(Z|[+-]\d\d:\d\d)$/.test(String(edge)));
  return /^(date|day_of_week|time_of_day)$/.test(key) && !('timezone' in fields) && !hasOffsets;
}

function leavesWithPaths(
  policies: readonly PolicySource[],
): { path: ConfigPath; leaf: ConditionLeaf }[] {
  return policies
    .flatMap(({ rules }) => rules)
    .flatMap(({ path, block }) => conditionLeaves(block).map((leaf) => ({ path, leaf })));
}

function textsIn(value: unknown, path: ConfigPath): { path: ConfigPath; text: string }[] {
  if (Array.isArray(value)) {
    return value.flatMap((item, index) => textsIn(item, [...path, index]));
  }
  if (isMapping(value)) {
    return Object.entries(value).flatMap(([key, each]) => textsIn(each, [...path, key]));
  }
  return typeof value === 'string' ? [{ path, text: value }] : [];
}
