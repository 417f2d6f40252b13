/** Snippet documents in few words, and rules over exports that are held in memory. */
import { basename } from 'node:path';
import { stringify } from 'yaml';
import { parseConfig } from '../../src/config/load.js';
import { readDirectoryFiles } from '../../src/enforcement/directory/files.js';
import { takeDirectorySnapshot } from '../../src/enforcement/directory/snapshot.js';
import { evaluatePolicy } from '../../src/policy/decide.js';
import type { PolicyFacts } from '../../src/policy/facts.js';

export interface Exports {
  /** The config's `directory:`. */
  readonly settings: object;
  /** By name. A list is written as JSON. */
  readonly files: Record<string, string | Buffer | object>;
}

export const node = (nodeName: string, entityId: string, queryFieldName?: string) => ({
  nodeName,
  entityId,
  queryFieldName,
});

export const link = (from: string, relationshipName: string, to: string, more: object = {}) => ({
  relationshipName,
  fromNodeName: from,
  toNodeName: to,
  ...more,
});

export const of = (nodeName: string, attributeId: string) => ({ nodeName, attributeId });
export const field = (queryFieldName: string) => ({ queryFieldName });
export const test = (lhs: object, op: string, rhs: object) => ({ predicate: { lhs, op, rhs } });
export const expr = (lhs: object, op: string, string: string) => ({
  expr: { lhs, op, rhs: { string } },
});

export function configWith(sections: object) {
  const servers = { up: { url: 'https://up.example.com/mcp' } };
  const text = stringify({ servers, ...sections }, { aliasDuplicateObjects: false });
  return parseConfig('config.yaml', text);
}

export async function directoryOf({ settings, files }: Exports) {
  const directory = configWith({ directory: settings }).config.directory!;
  const contents = readDirectoryFiles(directory);
  for (const path of contents.keys()) {
    const content = files[basename(path)];
    if (content !== undefined) {
      const isText = typeof content === 'string' || Buffer.isBuffer(content);
      const bytes = Buffer.from(isText ? content : JSON.stringify(content));
      contents.set(path, { bytes, modifiedAt: 0 });
    }
  }
  return (await takeDirectorySnapshot(directory, contents)).result;
}

export type Call = Partial<PolicyFacts> & { readonly email?: string };

/**
 * Tries a document under `allow` and under `deny`, plain and negated. It is `true` or `false` if all
 * four agree, and otherwise the reason, provided that all four refuse the call.
 */
export async function prepare(document: object, exports?: Exports) {
  const directory = exports && (await directoryOf(exports));
  const policyOf = (policy: object) =>
    configWith({
      directory: exports?.settings,
      snippets: { it: document },
      policy,
    }).config.servers.get('up')!.policy;
  const uses = [{ snippet: 'it' }];
  const policies = [
    policyOf({ allow: { and: uses } }),
    policyOf({ default: 'allow', deny: { not: uses } }),
    policyOf({ allow: { not: uses } }),
    policyOf({ default: 'allow', deny: { and: uses } }),
  ];
  const factsOf = ({ email, ...rest }: Call = {}): PolicyFacts => ({
    server: 'up',
    agent: 'coder',
    method: 'tools/call',
    tool: 'look',
    identity: { email, groups: [], claims: {} },
    time: 0,
    directory,
    ...rest,
  });
  const evaluate = (call?: Call): boolean | string => {
    const verdicts = policies.map((policy) => evaluatePolicy(policy, factsOf(call)));
    const outcomes: Record<string, boolean | string | undefined> = {
      'allow allow deny deny': true,
      'deny deny allow allow': false,
      'deny deny deny deny': verdicts[3]!.reasons.join(),
    };
    const decisions = verdicts.map(({ decision }) => decision).join(' ');
    return outcomes[decisions] ?? decisions;
  };
  return { evaluate, factsOf, allowing: policies[0]!, denying: policies[3]! };
}
