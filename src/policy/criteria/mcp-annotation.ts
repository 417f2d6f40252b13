import { z } from 'zod';
import { UNKNOWN } from '../facts.js';
import { stringMatcher } from '../matchers.js';
import { byForm, mapping, takes } from '../syntax/shapes.js';
import { suggest } from '../syntax/suggest.js';
import { codes, type Check } from './criterion.js';

type Annotations = Readonly<Record<string, unknown>>;

/** What the specification has a client assume of a tool that does not say: the worst. */
const HINT_DEFAULTS = new Map<string, (annotations: Annotations) => boolean>([
  ['readOnlyHint', () => false],
  ['destructiveHint', ({ readOnlyHint }) => readOnlyHint !== true],
  ['idempotentHint', () => false],
  ['openWorldHint', () => true],
]);
const KNOWN = [...HINT_DEFAULTS.keys(), 'title'];

const spelledOut = mapping({ is: z.boolean() }).transform(({ is }) => is);
const flag = byForm(
  () => [z.boolean(), spelledOut],
  (input) => (typeof input === 'object' ? spelledOut : z.boolean()),
);

export function mcpAnnotation(name: string): z.ZodType<Check> {
  const fallback = HINT_DEFAULTS.get(name);
  if (fallback) {
    return flag.transform((wanted) =>
      check(name, (annotations) => {
        const value = annotations[name];
        return (typeof value === 'boolean' ? value : fallback(annotations)) === wanted;
      }),
    );
  }
  const asText = z.preprocess(
    (input) => (typeof input === 'boolean' ? String(input) : input),
    stringMatcher,
  );
  return takes(asText, () => [flag, stringMatcher]).transform(({ test }) =>
    check(name, (annotations) => {
      const value = Object.hasOwn(annotations, name) ? annotations[name] : undefined;
      return value !== undefined && test(typeof value === 'string' ? value : JSON.stringify(value));
    }),
  );
}

function check(name: string, test: (annotations: Annotations) => boolean): Check {
  return {
    needs: 'annotations',
    matches: ({ method, annotations = {} }) =>
      method === 'tools/call' && (annotations === UNKNOWN ? undefined : test(annotations)),
    doubt: ({ annotations }) =>
      annotations === UNKNOWN
        ? "The server did not list its tools, so this tool's annotations are not known."
        : undefined,
    reason: codes('mcp-annotation'),
    warnings: () =>
      KNOWN.includes(name)
        ? []
        : [`MCP has no annotation ${JSON.stringify(name)}. ${suggest(name, KNOWN)}`],
  };
}
