import { z } from 'zod';
import { UNKNOWN_FACT } from '../facts.js';
import { stringMatcher } from '../matchers.js';
import { eitherSchema, strictMapping, withJsonSchemaForms } from '../syntax/shapes.js';
import { didYouMean } from '../syntax/suggest.js';
import { reasonCodePair, type CriterionCheck } from './criterion.js';

type Annotations = Readonly<Record<string, unknown>>;

/** The defaults of `ToolAnnotations` in the MCP schema. Each is the least safe assumption. */
const HINT_DEFAULTS = new Map<string, (annotations: Annotations) => boolean>([
  ['readOnlyHint', () => false],
  ['destructiveHint', ({ readOnlyHint }) => readOnlyHint !== true],
  ['idempotentHint', () => false],
  ['openWorldHint', () => true],
]);
const KNOWN = [...HINT_DEFAULTS.keys(), 'title'];

const spelledOut = strictMapping({ is: z.boolean() }).transform(({ is }) => is);
const flag = eitherSchema(z.boolean(), spelledOut, (input) => typeof input === 'object');

export function mcpAnnotationCriterion(name: string): z.ZodType<CriterionCheck> {
  const fallback = HINT_DEFAULTS.get(name);
  if (fallback) {
    const valueIn = (annotations: Annotations): boolean => {
      const value = annotations[name];
      return typeof value === 'boolean' ? value : fallback(annotations);
    };
    const describe = (annotations: Annotations): string =>
      typeof annotations[name] === 'boolean'
        ? `the tool's ${name} is ${String(valueIn(annotations))}`
        : `the server does not set the tool's ${name}, so it counts as ${String(valueIn(annotations))}`;
    return flag.transform((wanted) =>
      check(name, (annotations) => valueIn(annotations) === wanted, describe),
    );
  }
  const asText = z.preprocess(
    (input) => (typeof input === 'boolean' ? String(input) : input),
    stringMatcher,
  );
  return withJsonSchemaForms(asText, () => [flag, stringMatcher]).transform(({ test }) =>
    check(name, (annotations) => {
      const value = Object.hasOwn(annotations, name) ? annotations[name] : undefined;
      return value !== undefined && test(typeof value === 'string' ? value : JSON.stringify(value));
    }),
  );
}

/** By default the value is not quoted, since a server could address the model through it. */
function check(
  name: string,
  test: (annotations: Annotations) => boolean,
  describe = (annotations: Annotations): string =>
    `the tool's ${name} ${test(annotations) ? 'matches' : 'does not match'} its condition`,
): CriterionCheck {
  return {
    needs: 'annotations',
    matches: ({ method, annotations = {} }) =>
      method === 'tools/call' && (annotations === UNKNOWN_FACT ? undefined : test(annotations)),
    whyIndeterminate: ({ annotations }) =>
      annotations === UNKNOWN_FACT
        ? "The server did not list its tools, so this tool's annotations are not known."
        : undefined,
    reason: reasonCodePair('mcp-annotation'),
    explain: ({ method, annotations = {} }) => {
      if (method !== 'tools/call') {
        return { text: 'this is not a tool call' };
      }
      return annotations === UNKNOWN_FACT
        ? { text: `the tool's ${name} is not known`, isInDoubt: true }
        : { text: describe(annotations) };
    },
    warnings: () =>
      KNOWN.includes(name)
        ? []
        : [`MCP has no annotation ${JSON.stringify(name)}. ${didYouMean(name, KNOWN)}`],
  };
}
