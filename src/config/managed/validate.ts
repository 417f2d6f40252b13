/** What an administrator could write that would leave the outcome to the user. */
import { userInfo } from 'node:os';
import { sep, win32 } from 'node:path';
import { conditionLeaves, type ConditionLeaf } from '../../policy/condition.js';
import { escapeGlob } from '../../policy/patterns.js';
import type { PolicySource } from '../../policy/schema.js';
import type { ConfigFinding, ConfigPath } from '../../policy/syntax/findings.js';
import { isMapping } from '../../policy/syntax/shapes.js';
import { allowlistEntriesOverlap } from './allowlist.js';
import type { ParsedManagedFile } from './schema.js';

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
