/** A tool's definition, or a server's instructions, in the one form in which it is pinned. */
import { hash } from 'node:crypto';
import { isObject, stringsIn } from '../../../platform/json/values.js';

/** Stands for the instructions where a tool's name would. No tool can be called this. */
export const INSTRUCTIONS_PIN_NAME = '';

const CORE_FIELDS = ['name', 'title', 'description', 'inputSchema', 'annotations'];

/** Invisible characters of ordinary text: joiners in emoji and in scripts that use them, and emoji selectors. */
const ORDINARY =
  /(?<=\p{Emoji}|[\p{sc=Arabic}\p{sc=Devanagari}\p{sc=Bengali}\p{sc=Malayalam}\p{sc=Sinhala}])(?:[\uFE0E\uFE0F]\u200D?|[\u200C\u200D])|[\t\n\r]/gu;
const INVISIBLE = /[\p{Cc}\p{Cf}\p{Default_Ignorable_Code_Point}]/u;

export interface PinnedDefinition {
  readonly item: string;
  /** Indented JSON with sorted keys, or the instructions themselves: fit for a diff by lines. */
  readonly text: string;
  readonly digest: string;
  /** The digest without the output schema, which a server, or a bridge, may fit to the agent's revision. */
  readonly core: string;
  readonly hasInvisible: boolean;
}

/** A listed definition is one object until the next list, so each is digested once. */
const known = new WeakMap<object, PinnedDefinition>();

export function definitionOfTool(
  tool: Readonly<Record<string, unknown>>,
  hasOutputSchema: boolean,
): PinnedDefinition {
  const cached = known.get(tool);
  if (cached) {
    return cached;
  }
  const core = Object.fromEntries(CORE_FIELDS.map((field) => [field, tool[field]]));
  const whole = { ...core, outputSchema: hasOutputSchema ? tool.outputSchema : undefined };
  const text = sorted(whole);
  const name = typeof tool.name === 'string' ? tool.name : '';
  const definition = {
    // Reserved pin names are empty or start with a bracket, so such a tool name is escaped.
    item: /^[^(]/.test(name) ? name : `(${JSON.stringify(name)})`,
    text,
    digest: hash('sha256', text),
    core: hash('sha256', sorted(core)),
    hasInvisible: stringsIn(whole).some(hasInvisible),
  };
  known.set(tool, definition);
  return definition;
}

export function definitionOfInstructions(text: string): PinnedDefinition {
  const digest = hash('sha256', text);
  return {
    item: INSTRUCTIONS_PIN_NAME,
    text,
    digest,
    core: digest,
    hasInvisible: hasInvisible(text),
  };
}

function hasInvisible(text: string): boolean {
  return INVISIBLE.test(text.replace(ORDINARY, ''));
}

function sorted(value: object): string {
  const sortKeys = (_: string, inner: unknown): unknown =>
    isObject(inner)
      ? Object.fromEntries(Object.entries(inner).sort(([a], [b]) => (a < b ? -1 : 1)))
      : inner;
  return JSON.stringify(value, sortKeys, 2);
}
