/** `guards:`, globally and for one server, and a server's `labels:`. */
import { z } from 'zod';
import { textOrNumber } from '../policy/matchers.js';
import {
  isMapping,
  nullAsEmpty,
  oneOf,
  oneOrMore,
  schemaByInput,
  strictMapping,
} from '../policy/syntax/shapes.js';
import { durationSchema } from './value-schemas.js';

const mode = oneOf(['off', 'log', 'ask', 'deny']);
const resultMode = oneOf(['off', 'log', 'redact', 'deny']);
const labelList = z.array(oneOf(['private', 'untrusted', 'outbound']));

const secretsByDirection = strictMapping({
  arguments: mode.optional(),
  results: resultMode.optional(),
});
const secretsShorthand = oneOf(['off', 'log', 'ask', 'deny', 'redact']).transform(
  (given): z.output<typeof secretsByDirection> => {
    if (given === 'redact') {
      return { results: given };
    }
    return given === 'off' ? { arguments: given, results: given } : { arguments: given };
  },
);

const rateLimit = strictMapping({
  calls: z.int().min(1).max(100_000),
  per: durationSchema,
  each: oneOrMore(oneOf(['agent', 'server', 'tool'])).optional(),
  agent: textOrNumber.optional(),
  server: textOrNumber.optional(),
  tool: textOrNumber.optional(),
  mode: mode.default('deny'),
});

const guardKeys = {
  pins: mode.optional(),
  secrets: schemaByInput(
    () => [secretsShorthand, secretsByDirection],
    (input) => (isMapping(input) ? secretsByDirection : secretsShorthand),
  ).optional(),
  flows: mode.optional(),
  rate_limits: nullAsEmpty(z.array(rateLimit), []),
};

export const DEFAULT_FLOW_MEMORY = '4h';

export const guardsSchema = nullAsEmpty(
  strictMapping({ ...guardKeys, flow_memory: durationSchema.prefault(DEFAULT_FLOW_MEMORY) }),
  {},
);
/** An administrator's. No mode or duration is implied. */
export const managedGuardsSchema = nullAsEmpty(
  strictMapping({ ...guardKeys, flow_memory: durationSchema.optional() }),
  {},
);
export const serverGuardsSchema = nullAsEmpty(strictMapping(guardKeys), {});

const byTool = strictMapping({
  all: labelList.optional(),
  tools: nullAsEmpty(z.record(textOrNumber, labelList), {}),
});
export const flowLabelsSchema = nullAsEmpty(
  schemaByInput(
    () => [labelList, byTool],
    (input) => (Array.isArray(input) ? labelList.transform((all) => ({ all, tools: {} })) : byTool),
  ),
  {},
);

export type GuardMode = z.output<typeof mode>;
export type FlowLabel = z.output<typeof labelList>[number];
export type FlowLabelConfig = z.output<typeof byTool>;
export type ParsedGuards = z.output<typeof serverGuardsSchema>;
/** A managed limit has the administrator's name for the server, and goes by that. */
export type RateLimit = z.output<typeof rateLimit> & { readonly knownAs?: string };

/** What is in force for one server. */
export interface GuardSettings {
  readonly pins: GuardMode;
  readonly secrets: {
    readonly arguments: GuardMode;
    readonly results: z.output<typeof resultMode>;
  };
  readonly flows: GuardMode;
  readonly rateLimits: readonly RateLimit[];
}

/** A server's modes replace the global ones. Its limits add to them, and count its own calls alone. */
export function mergeGuardSettings(
  global: z.output<typeof guardsSchema>,
  own: ParsedGuards,
  server: string,
): GuardSettings {
  return {
    pins: own.pins ?? global.pins ?? 'deny',
    secrets: { arguments: 'ask', results: 'log', ...global.secrets, ...own.secrets },
    flows: own.flows ?? global.flows ?? 'ask',
    rateLimits: [...global.rate_limits, ...own.rate_limits.map((limit) => ({ ...limit, server }))],
  };
}
