/** Parses one managed file, and rejects settings that would leave the outcome to the user. */
import { userInfo } from 'node:os';
import { dirname, sep, win32 } from 'node:path';
import { compilePolicy, type Policy } from '../../policy/compile.js';
import { conditionLeaves, type ConditionLeaf } from '../../policy/condition.js';
import type { ToolsByServer } from '../../policy/criteria/criterion.js';
import { ANONYMOUS_IDENTITY } from '../../policy/facts.js';
import { escapeGlob } from '../../policy/patterns.js';
import type { Decision, UncompiledPolicy, UncompiledRule } from '../../policy/schema.js';
import type { ConfigFinding, ConfigPath } from '../../policy/syntax/findings.js';
import { isMapping } from '../../policy/syntax/shapes.js';
import type { ConfigFileProblem } from '../error.js';
import { resolveServiceFilePaths } from '../resolve-path.js';
import { resolveRuleSnippets } from '../rules.js';
import { readYamlValues, YamlSource } from '../source.js';
import { allowlistEntriesOverlap, lintAllowlistEntry } from './allowlist.js';
import { managedFileSchema, type ParsedManagedFile, type AllowlistServerConfig } from './schema.js';

export interface ManagedLayer {
  readonly file: string;
  readonly text: string;
  /** With absolute paths. */
  readonly settings: ParsedManagedFile;
  /** The policy for every server, if there is no allowlist. */
  readonly policy: Policy;
  /** The only servers that may be used, in the order written. Absent if any server may be used. */
  readonly allowlist?: readonly AllowlistEntry[];
  readonly rules: readonly UncompiledRule[];
  readonly warnings: readonly ConfigFileProblem[];
}

export interface AllowlistEntry {
  readonly name: string;
  readonly entry: AllowlistServerConfig;
  /** The file's rules, and the entry's own. */
  readonly policy: Policy;
}

/** Throws a `ConfigError`. `tools` affects only the warnings. */
export function parseManagedLayer(file: string, text: string, tools?: ToolsByServer): ManagedLayer {
  const source = new YamlSource(file, text);
  const values = readYamlValues(source);
  // The file may have been truncated while it was deployed.
  if (values === null) {
    throw source.errorAt(0, 'The file is empty. It needs at least "version: 1".');
  }
  const settings = source.parse(managedFileSchema, expandAccountHome(values));
  const identity = settings.identity ?? ANONYMOUS_IDENTITY;
  // Without an allowlist, the rules apply to whichever servers the user has.
  const servers = settings.servers ? Object.keys(settings.servers) : [...(tools?.keys() ?? [])];
  const linked = resolveRuleSnippets(settings, { identity, catalogs: tools, servers });
  const global = withManagedPrefix(linked.global);
  const entries = linked.servers.map((each) => ({ ...each, own: withManagedPrefix(each.own) }));
  const policies = [global, ...entries.map(({ own }) => own)];
  const rules = policies.flatMap((each) => each.rules);
  source.throwIfAny([...linked.errors, ...validateManaged(values, settings, rules)]);

  // Without a default, the file leaves to the user the calls that its rules do not match.
  const policy = compilePolicy({ ...global, default: global.default ?? 'allow' });
  const allowlist = entries.map(({ name, server, own }) => {
    return { name, entry: server, policy: compilePolicy(own, policy) };
  });
  const warnings = [
    ...lintManaged(settings, rules),
    ...policies.flatMap((each) => findRedundantAllows(each, global.default)),
    ...linked.warnings,
  ];
  return {
    file,
    text,
    settings: resolveServiceFilePaths(settings, dirname(file)),
    policy,
    allowlist: settings.servers && allowlist,
    rules,
    warnings: source.toProblems(warnings),
  };
}

/** Refusals and the log identify a rule by its name, so managed rules get a prefix. */
function withManagedPrefix(source: UncompiledPolicy): UncompiledPolicy {
  const rules = source.rules.map((rule) => ({ ...rule, name: `managed/${rule.name}` }));
  return { ...source, rules };
}

function findRedundantAllows(
  source: UncompiledPolicy,
  inherited: Decision = 'allow',
): ConfigFinding[] {
  const message = 'An "allow" changes nothing here unless "default" is deny or ask.';
  return source.rules
    .filter(({ decision }) => decision === 'allow' && (source.default ?? inherited) === 'allow')
    .map(({ path }) => ({ path, message }));
}

const SERVICES = ['identity', 'decisions', 'directory', 'audit'];
const READS_IDENTITY = /^(email|domain|user|groups|claim\/.*|authenticated_user|directory)$/;
const NEEDS_IDENTITY =
  'This depends on the user\'s identity, which users can set in their own config. Add "identity" to this file.';
const NEEDS_ALLOWLIST =
  'This depends on a server\'s name, and users can rename their servers. Add an allowlist under "servers".';
const HOME = /^~(?=$|[\\/])/;
const VARIABLE = /\$\{(?!secret:)/;

/** Expands `~` in rules to the account's home folder. Elsewhere it means HOME, which the user sets. */
function expandAccountHome(value: unknown, isFolder = false): unknown {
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

/** Also keeps a glob with a literal `[~]`, to match an argument that starts with `~`. */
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

/** Finds the errors. `values` is the file's content before the schema was applied. */
function validateManaged(
  values: unknown,
  { identity, decisions }: ParsedManagedFile,
  rules: readonly UncompiledRule[],
): ConfigFinding[] {
  const texts = SERVICES.flatMap((key) => (isMapping(values) ? textsIn(values[key], [key]) : []));
  const message =
    'The user controls what ~ or a variable expands to. Write the full value instead.';
  const findings: ConfigFinding[] = texts
    .filter(({ path, text }) => HOME.test(text) || hasUserVariable(text, path))
    .map(({ path }) => ({ path, message }));

  if (!identity && decisions.length > 0) {
    findings.push({ path: ['decisions'], message: NEEDS_IDENTITY });
  }
  for (const { path, block } of rules) {
    for (const leaf of conditionLeaves(block)) {
      if (!identity && READS_IDENTITY.test(leaf.key)) {
        findings.push({ path, message: NEEDS_IDENTITY });
      }
      if (readsLocalClock(leaf)) {
        const message = `Give "${leaf.key}" a "timezone", because the user can change the machine's time zone.`;
        findings.push({ path, message });
      }
    }
  }
  return findings;
}

/** Finds the settings that the user can work around. They may be intended, so these are warnings. */
function lintManaged(
  { servers, guards }: ParsedManagedFile,
  rules: UncompiledRule[],
): ConfigFinding[] {
  const findings: ConfigFinding[] = [];
  const entries = Object.entries(servers ?? {});
  for (const [name, entry] of entries) {
    if ('command' in entry && !win32.isAbsolute(entry.command)) {
      const message = "The user's PATH decides which program this is. Give its absolute path.";
      findings.push({ path: ['servers', name, 'command'], message });
    }
    for (const { path, message } of lintAllowlistEntry(entry)) {
      findings.push({ path: ['servers', name, ...path], message });
    }
    const [wider] =
      entries.find(([other, each]) => other !== name && allowlistEntriesOverlap(entry, each)) ?? [];
    if (wider !== undefined) {
      const message = `"${wider}" permits this server too, so a user could avoid this entry's settings. Make the two entries distinct.`;
      findings.push({ path: ['servers', name, 'url' in entry ? 'url' : 'command'], message });
    }
  }
  guards.rate_limits.forEach(({ server }, index) => {
    if (server !== undefined && !servers) {
      findings.push({ path: ['guards', 'rate_limits', index], message: NEEDS_ALLOWLIST });
    }
  });
  for (const { path, block } of rules) {
    for (const leaf of conditionLeaves(block)) {
      if (leaf.key === 'mcp_server' && !servers) {
        findings.push({ path, message: NEEDS_ALLOWLIST });
      }
      const read = isWithinProject(leaf) ? 'project' : leaf.key;
      if (read === 'agent' || read === 'project') {
        findings.push({
          path,
          message: `The user chooses the ${read}, and so can change whether this rule matches.`,
        });
      }
    }
  }
  return findings;
}

/** A credential may come from the user's keychain. No other setting may use a variable. */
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

function textsIn(value: unknown, path: ConfigPath): { path: ConfigPath; text: string }[] {
  if (Array.isArray(value)) {
    return value.flatMap((item, index) => textsIn(item, [...path, index]));
  }
  if (isMapping(value)) {
    return Object.entries(value).flatMap(([key, each]) => textsIn(each, [...path, key]));
  }
  return typeof value === 'string' ? [{ path, text: value }] : [];
}
