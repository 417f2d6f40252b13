import { isAbsolute, relative } from 'node:path';
import { stringify } from 'yaml';
import type { AuditRecord } from '../audit/record.js';
import { isHousekeeping } from '../policy/housekeeping.js';
import { isMapping } from '../policy/syntax/shapes.js';

/** What the log shows of one tool, or other method, of one server. */
interface Use {
  readonly server: string;
  readonly criterion: 'mcp_tool' | 'mcp_method';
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
    const { server, method, tool, grounds } = record;
    if (
      record.decision === 'allow' &&
      grounds &&
      server &&
      method &&
      !isHousekeeping(method, true)
    ) {
      const key = JSON.stringify([server, method, tool]);
      const confined = tool === null ? [] : confinedArguments(record);
      const use = uses.get(key) ?? {
        server,
        criterion: tool === null ? 'mcp_method' : 'mcp_tool',
        name: tool ?? method,
        wasAsked: false,
        confined,
      };
      use.wasAsked ||= grounds.verdict === 'ask';
      use.confined = use.confined.filter((name) => confined.includes(name));
      uses.set(key, use);
      calls += 1;
    }
  }
  const heading = `# Drafted from ${calls} calls that were allowed. Read it, and try it with "policy replay".\n`;
  return (
    heading +
    stringify(
      { policy: { default: 'deny', rules: rulesFor([...uses.values()]) } },
      { aliasDuplicateObjects: false },
    )
  );
}

function rulesFor(uses: readonly Use[]): object[] {
  const groups = new Map<string, Use[]>();
  for (const use of uses) {
    const { server, criterion, wasAsked, confined } = use;
    const name = [
      wasAsked ? 'ask' : 'allow',
      server,
      criterion === 'mcp_tool' ? 'tools' : 'methods',
      ...confined,
    ].join(':');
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
        { [first.criterion]: { in: [first, ...others].map((use) => use.name).sort() } },
        ...first.confined.map((argument) => ({
          [`mcp_argument/${argument}`]: { within: '$project' },
        })),
      ];
      return { name, [first.wasAsked ? 'ask' : 'allow']: { and } };
    });
}

function confinedArguments({ arguments: text, project }: AuditRecord): string[] {
  const values: unknown = JSON.parse(text ?? 'null');
  const isInside = (value: unknown): boolean => {
    const way =
      typeof value === 'string' && project && isAbsolute(value) ? relative(project, value) : '..';
    return !way.startsWith('..') && !isAbsolute(way);
  };
  return Object.entries(isMapping(values) ? values : {})
    .filter(([name]) => /^[\w-]+$/.test(name))
    .flatMap(([name, value]) => {
      const isList = Array.isArray(value) && value.length > 0 && value.every(isInside);
      return isList || isInside(value) ? [isList ? `${name}.*` : name] : [];
    })
    .sort();
}
