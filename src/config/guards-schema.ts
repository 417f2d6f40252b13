/** `guards:`, globally and for one server, and a server's `labels:`. */
import { z } from 'zod';
import { word } from '../policy/matchers.js';
import { byForm, isMapping, mapping, oneOf, oneOrMore, orEmpty } from '../policy/syntax/shapes.js';
import { duration } from './duration-schema.js';

const mode = oneOf(['off', 'log', 'ask', 'deny']);
const resultMode = oneOf(['off', 'log', 'redact', 'deny']);
const labelList = z.array(oneOf(['private', 'untrusted', 'outbound']));

const bothWays = mapping({ arguments: mode.optional(), results: resultMode.optional() });
const oneWord = oneOf(['off', 'log', 'ask', 'deny', 'redact']).transform(
  (given): z.output<typeof bothWays> => {
    if (given === 'redact') {
      return { results: given };
    }
    return given === 'off' ? { arguments: given, results: given } : { arguments: given };
  },
);

const rateLimit = mapping({
  calls: z.int().min(1).max(100_000),
  per: duration,
  each: oneOrMore(oneOf(['agent', 'server', 'tool'])).optional(),
  agent: word.optional(),
  server: word.optional(),
  tool: word.optional(),
  mode: mode.default('deny'),
});

const guardKeys = {
  pins: mode.optional(),
  secrets: byForm(
    () => [oneWord, bothWays],
    (input) => (isMapping(input) ? bothWays : oneWord),
  ).optional(),
  flows: mode.optional(),
  rate_limits: orEmpty(z.array(rateLimit), []),
};

export const USUAL_FLOW_MEMORY = '4h';

export const guardsSchema = orEmpty(
  mapping({ ...guardKeys, flow_memory: duration.prefault(USUAL_FLOW_MEMORY) }),
  {},
);
/** An administrator's. No mode or duration is implied. */
export const leastGuardsSchema = orEmpty(
  mapping({ ...guardKeys, flow_memory: duration.optional() }),
  {},
);
export const serverGuardsSchema = orEmpty(mapping(guardKeys), {});

const byTool = mapping({
  all: labelList.optional(),
  tools: orEmpty(z.record(word, labelList), {}),
});
export const labelsSchema = orEmpty(
  byForm(
    () => [labelList, byTool],
    (input) => (Array.isArray(input) ? labelList.transform((all) => ({ all, tools: {} })) : byTool),
  ),
  {},
);

export type Mode = z.output<typeof mode>;
export type Label = z.output<typeof labelList>[number];
export type Labels = z.output<typeof byTool>;
export type WrittenGuards = z.output<typeof serverGuardsSchema>;
/** A managed limit has the administrator's name for the server, and goes by that. */
export type RateLimit = z.output<typeof rateLimit> & { readonly knownAs?: string };

/** What is in force for one server. */
export interface GuardSettings {
  readonly pins: Mode;
  readonly secrets: { readonly arguments: Mode; readonly results: z.output<typeof resultMode> };
  readonly flows: Mode;
  readonly rateLimits: readonly RateLimit[];
}

/** A server's modes replace the global ones. Its limits add to them, and count its own calls alone. */
export function mergeGuards(
  global: z.output<typeof guardsSchema>,
  own: WrittenGuards,
  server: string,
): GuardSettings {
  return {
    pins: own.pins ?? global.pins ?? 'deny',
    secrets: { arguments: 'ask', results: 'log', ...global.secrets, ...own.secrets },
    flows: own.flows ?? global.flows ?? 'ask',
    rateLimits: [...global.rate_limits, ...own.rate_limits.map((limit) => ({ ...limit, server }))],
  };
}
