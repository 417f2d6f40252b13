import { stringify } from 'yaml';
import type { AuditRecord } from '../../audit/record.js';
import { getOrInsert } from '../../policy/cache.js';
import { ANONYMOUS_IDENTITY, type PolicyFacts } from '../../policy/facts.js';
import { plainTextSchema } from '../../policy/matchers.js';
import { isProtocolMessage } from '../../policy/protocol-messages.js';
import { isMapping } from '../../policy/syntax/shapes.js';
import { valueMatcher } from '../../policy/value-matcher.js';
import { factsOfAuditRecord } from './recorded-facts.js';

const IN_PROJECT = { within: '$project' };
const isInProject = valueMatcher.parse(IN_PROJECT);

/** What the log shows of one tool, prompt, resource or other method of one server. */
interface Usage {
  readonly server: string;
  readonly kind: 'tool' | 'prompt' | 'resource' | 'method';
  readonly name: string;
  /** Whether the user was ever asked about it. */
  wasAsked: boolean;
  /** The arguments that were a path in the project in every call. */
  confined: string[];
}

/** Drafts a default-deny policy with narrow rules that let the recorded calls through. */
export function suggestPolicy(records: Iterable<AuditRecord>): string {
  const usages = new Map<string, Usage>();
  let calls = 0;
  for (const record of records) {
    const facts = record.decision === 'allow' && factsOfAuditRecord(record, ANONYMOUS_IDENTITY);
    const target = facts && !isProtocolMessage(facts.method, true) && targetOf(facts);
    if (target) {
      const key = JSON.stringify([facts.server, target]);
      const confined = confinedArguments(facts);
      const usage = usages.get(key) ?? {
        server: facts.server,
        ...target,
        wasAsked: false,
        confined,
      };
      usage.wasAsked ||= record.grounds?.verdict === 'ask';
      usage.confined = usage.confined.filter((name) => confined.includes(name));
      usages.set(key, usage);
      calls += 1;
    }
  }
  const policy = { default: 'deny', rules: rulesFor([...usages.values()]) };
  const heading = `# Read this draft, and try it with "policy replay". Allowed calls that it is based on: ${calls}.`;
  return `${heading}\n${stringify({ policy }, { aliasDuplicateObjects: false })}`;
}

/** Undefined for a name that the log has masked, or that a rule cannot express. */
function targetOf(facts: PolicyFacts): Pick<Usage, 'kind' | 'name'> | undefined {
  const kind = (['tool', 'prompt', 'resource'] as const).find((key) => key in facts) ?? 'method';
  const name = plainTextSchema.safeParse(facts[kind]).data;
  return name === undefined ? undefined : { kind, name };
}

function rulesFor(usages: readonly Usage[]): object[] {
  const groups = new Map<string, Usage & { names: string[] }>();
  for (const usage of usages) {
    const { server, kind, wasAsked, confined } = usage;
    const name = [wasAsked ? 'ask' : 'allow', server, `${kind}s`, ...confined].join(':');
    getOrInsert(groups, name, () => ({ ...usage, names: [] })).names.push(usage.name);
  }
  return [...groups]
    .sort(([a], [b]) => a.localeCompare(b))
    .map(([name, { server, kind, names, wasAsked, confined }]) => {
      const inProject = confined.map((argument) => ({ [`mcp_argument/${argument}`]: IN_PROJECT }));
      const and = [{ mcp_server: server }, { [`mcp_${kind}`]: { in: names.sort() } }, ...inProject];
      return { name, [wasAsked ? 'ask' : 'allow']: { and } };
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
