/** `guards:`, globally and for one server, and a server's `labels:`. */
import { z } from 'zod';
import { textOrNumber } from '../policy/matchers.js';
import {
  eitherSchema,
  isMapping,
  nullAsEmpty,
  oneOf,
  oneOrMore,
  optionalSection,
  strictMapping,
} from '../policy/syntax/shapes.js';
import { durationSchema } from './value-schemas.js';

const mode = oneOf(['off', 'log', 'ask', 'deny']);
const resultMode = oneOf(['off', 'log', 'redact', 'deny']);
const labelList = z.array(oneOf(['private', 'untrusted', 'outbound']));

const secrets = strictMapping({ arguments: mode.optional(), results: resultMode.optional() });
const secretsShorthand = oneOf(['off', 'log', 'ask', 'deny', 'redact']).transform(
  (given): z.output<typeof secrets> => {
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
  secrets: eitherSchema(secretsShorthand, secrets, isMapping).optional(),
  flows: mode.optional(),
  rate_limits: nullAsEmpty(z.array(rateLimit), []),
};

export const DEFAULT_FLOW_WINDOW = '4h';

export const guardsSchema = optionalSection({
  ...guardKeys,
  flow_memory: durationSchema.prefault(DEFAULT_FLOW_WINDOW),
});
/** A managed file has no default modes or duration. */
export const managedGuardsSchema = optionalSection({
  ...guardKeys,
  flow_memory: durationSchema.optional(),
});
export const serverGuardsSchema = optionalSection(guardKeys);

const byTool = strictMapping({
  all: labelList.optional(),
  tools: nullAsEmpty(z.record(textOrNumber, labelList), {}),
});
const forAllTools = labelList.transform((all): FlowLabelConfig => ({ all, tools: {} }));
export const flowLabelsSchema = nullAsEmpty(
  eitherSchema(forAllTools, byTool, (input) => !Array.isArray(input)),
  {},
);

type GuardMode = z.output<typeof mode>;
export type FlowLabel = z.output<typeof labelList>[number];
export type FlowLabelConfig = z.output<typeof byTool>;
export type ParsedGuardConfig = z.output<typeof serverGuardsSchema>;
/** A managed limit identifies the server by `knownAs`, its name in the managed file. */
export type RateLimit = z.output<typeof rateLimit> & { readonly knownAs?: string };

/** The guard settings that apply to one server. */
export interface GuardSettings {
  readonly pins: GuardMode;
  readonly secrets: Readonly<Required<z.output<typeof secrets>>>;
  readonly flows: GuardMode;
  readonly rateLimits: readonly RateLimit[];
}

/** A server's modes replace the global ones. Its limits are added, and count only its calls. */
export function mergeGuardSettings(
  global: z.output<typeof guardsSchema>,
  own: ParsedGuardConfig,
  server: string,
): GuardSettings {
  return {
    pins: own.pins ?? global.pins ?? 'deny',
    secrets: { arguments: 'ask', results: 'log', ...global.secrets, ...own.secrets },
    flows: own.flows ?? global.flows ?? 'ask',
    rateLimits: [...global.rate_limits, ...own.rate_limits.map((limit) => ({ ...limit, server }))],
  };
}
