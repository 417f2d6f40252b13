import { stringify } from 'yaml';
import type { AuditRecord } from '../../audit/record.js';
import type { PolicyFacts } from '../../policy/facts.js';
import { plainTextSchema } from '../../policy/matchers.js';
import { isProtocolMessage } from '../../policy/protocol-messages.js';
import { isMapping } from '../../policy/syntax/shapes.js';
import { valueMatcher } from '../../policy/value-matcher.js';
import { factsOfAuditRecord } from './recorded-facts.js';

const NOBODY = { groups: [], claims: {} };
const IN_PROJECT = { within: '$project' };
const isInProject = valueMatcher.parse(IN_PROJECT);

/** What the log shows of one tool, prompt, resource or other method of one server. */
interface Use {
  readonly server: string;
  readonly kind: 'tool' | 'prompt' | 'resource' | 'method';
  readonly name: string;
  /** Whether a person was ever asked about it. */
  wasAsked: boolean;
  /** The arguments that were a path in the project in every call. */
  confined: string[];
}

/** Drafts the narrowest policy of a simple shape that lets the recorded work through. */
export function suggestPolicy(records: Iterable<AuditRecord>): string {
  const uses = new Map<string, Use>();
  let calls = 0;
  for (const record of records) {
    const facts = record.decision === 'allow' && factsOfAuditRecord(record, NOBODY);
    const target = facts && !isProtocolMessage(facts.method, true) && targetOf(facts);
    if (target) {
      const key = JSON.stringify([facts.server, target]);
      const confined = confinedArguments(facts);
      const use = uses.get(key) ?? { server: facts.server, ...target, wasAsked: false, confined };
      use.wasAsked ||= record.grounds?.verdict === 'ask';
      use.confined = use.confined.filter((name) => confined.includes(name));
      uses.set(key, use);
      calls += 1;
    }
  }
  const policy = { default: 'deny', rules: rulesFor([...uses.values()]) };
  const heading = `# Read this draft, and try it with "policy replay". Allowed calls behind it: ${calls}.`;
  return `${heading}\n${stringify({ policy }, { aliasDuplicateObjects: false })}`;
}

/** Nothing for a name that the log has masked, or that no rule could spell. */
function targetOf(facts: PolicyFacts): Pick<Use, 'kind' | 'name'> | undefined {
  const kind = (['tool', 'prompt', 'resource'] as const).find((key) => key in facts) ?? 'method';
  const name = plainTextSchema.safeParse(facts[kind]).data;
  return name === undefined ? undefined : { kind, name };
}

function rulesFor(uses: readonly Use[]): object[] {
  const groups = new Map<string, Use[]>();
  for (const use of uses) {
    const { server, kind, wasAsked, confined } = use;
    const name = [wasAsked ? 'ask' : 'allow', server, `${kind}s`, ...confined].join(':');
    groups.set(name, [...(groups.get(name) ?? []), use]);
  }
  return [...groups]
    .sort(([a], [b]) => a.localeCompare(b))
    .flatMap(([name, [first, ...others]]) => {
      if (!first) {
        return [];
      }
      const and = [
        { mcp_server: first.server },
        { [`mcp_${first.kind}`]: { in: [first, ...others].map((use) => use.name).sort() } },
        ...first.confined.map((argument) => ({ [`mcp_argument/${argument}`]: IN_PROJECT })),
      ];
      return { name, [first.wasAsked ? 'ask' : 'allow']: { and } };
    });
}

function confinedArguments(facts: PolicyFacts): string[] {
  const isInside = (value: unknown): boolean => isInProject(value, facts, false) === true;
  return Object.entries(isMapping(facts.arguments) ? facts.arguments : {})
    .filter(([name]) => /^[\w-]+$/.test(name))
    .flatMap(([name, value]) => {
      const isList = Array.isArray(value) && value.length > 0 && value.every(isInside);
      return isList || isInside(value) ? [isList ? `${name}.*` : name] : [];
    })
    .sort();
}
