/** One entry of `servers:`, as it is written. */
import { z } from 'zod';
import { textOrNumber } from '../policy/matchers.js';
import { DECISIONS, policySchema } from '../policy/schema.js';
import { addFinding } from '../policy/syntax/findings.js';
import {
  failingSchema,
  isMapping,
  nullAsEmpty,
  oneOf,
  schemaByInput,
  strictMapping,
  withJsonSchemaForms,
} from '../policy/syntax/shapes.js';
import { flowLabelsSchema, serverGuardsSchema } from './guards-schema.js';
import { oauthSchema, tlsSchema } from './oauth-schema.js';
import {
  filePathSchema,
  profileUrlSchema,
  textWithVariables,
  verbatimText,
} from './value-schemas.js';
import { findUrlProblem } from './variables.js';

const TRANSPORT_HEADERS = new Set([
  'accept',
  'accept-encoding',
  'connection',
  'content-encoding',
  'content-length',
  'content-type',
  'expect',
  'host',
  'keep-alive',
  'last-event-id',
  'mcp-method',
  'mcp-name',
  'mcp-protocol-version',
  'mcp-session-id',
  'te',
  'trailer',
  'transfer-encoding',
  'upgrade',
]);

export const serverNameSchema = z.string().regex(/^[A-Za-z0-9][\w.-]{0,63}$/, {
  error:
    'A server\'s name has up to 64 letters, digits, "_", "-" and ".", and starts with a letter or digit.',
});

export const profileListSchema = nullAsEmpty(z.array(profileUrlSchema), []);

const variableName = z.string().regex(/^[^=:\s\0]+$/, {
  error: 'This is not a variable\'s name. Write "NAME: value", with a space after the colon.',
});

// A url with variables is checked when they are filled in.
const url = textWithVariables.superRefine((value, context) => {
  const message = value.includes('${') ? undefined : findUrlProblem(value);
  if (message !== undefined) {
    addFinding(context, { path: [], message });
  }
});

const headerName = z
  .string()
  .regex(/^[\w!#$%&'*+.^`|~-]+$/, {
    error: 'This is not a header\'s name. Write "Name: value", with a space after the colon.',
  })
  .refine((name) => !TRANSPORT_HEADERS.has(name.toLowerCase()) && !/^mcp-param-/i.test(name), {
    error: 'The firewall sets this header itself. Remove it.',
  });

const headerValue = textWithVariables.regex(/^[\t\x20-\x7e\xa0-\xff]*$/, {
  error: "A header's value must be one line of Latin-1 text.",
});

export const headersSchema = z
  .record(headerName, verbatimText(headerValue))
  .superRefine((written, context) => {
    const seen = new Set<string>();
    for (const name of Object.keys(written)) {
      if (seen.has(name.toLowerCase())) {
        const message = 'This header appears twice, as case does not matter. Remove one.';
        addFinding(context, { path: [name], message });
      }
      seen.add(name.toLowerCase());
    }
  });

const assertionSettings = strictMapping({
  header: headerName
    .refine((name) => name.toLowerCase() !== 'authorization', {
      error: 'This header is for the token. Choose another.',
    })
    .default('X-MCP-Firewall-Assertion'),
  audience: z.string().min(1).optional(),
});

export type UserAssertionConfig = Readonly<z.output<typeof assertionSettings>>;

const assertion = schemaByInput<UserAssertionConfig | undefined>(
  () => [z.boolean(), assertionSettings],
  (input) =>
    isMapping(input)
      ? assertionSettings
      : z.boolean().transform((isOn) => (isOn ? assertionSettings.parse({}) : undefined)),
);

const stdioKeys = {
  command: textWithVariables.min(1),
  args: nullAsEmpty(z.array(verbatimText(textWithVariables)), []),
  env: nullAsEmpty(z.record(variableName, verbatimText(textWithVariables)), {}),
  cwd: filePathSchema.optional(),
};

const httpKeys = {
  url,
  headers: nullAsEmpty(headersSchema, {}),
  oauth: withJsonSchemaForms(
    z.preprocess((input) => (input === null ? {} : input), oauthSchema.optional()),
    () => [oauthSchema, z.null()],
  ).optional(),
  tls: tlsSchema.optional(),
  assertion: assertion.optional(),
};

export const serverProfilesSchema = nullAsEmpty(
  strictMapping({
    required: profileListSchema,
    preferred: profileListSchema,
    attested: profileListSchema,
  }),
  {},
);

const commonKeys = {
  profiles: serverProfilesSchema,
  policy: policySchema,
  guards: serverGuardsSchema,
  labels: flowLabelsSchema,
  tools: nullAsEmpty(z.record(textOrNumber, oneOf(DECISIONS)), {}),
};

const ALL_KEYS = Object.keys({ ...stdioKeys, ...httpKeys, ...commonKeys });

const stdioServer = strictMapping({ ...stdioKeys, ...commonKeys });
const httpServer = strictMapping({ ...httpKeys, ...commonKeys });

/** A misspelt `command` or `url` is best reported as that, so the keys are checked first. */
const serverOfNoKind = strictMapping(
  Object.fromEntries(ALL_KEYS.map((key) => [key, z.unknown().optional()])),
).transform((_, context) => {
  const message = 'A server needs a "command" to start, or a "url" to connect to.';
  addFinding(context, { path: [], message });
  return z.NEVER;
});

export type ParsedServer = z.output<typeof stdioServer> | z.output<typeof httpServer>;

export const serverSchema = nullAsEmpty(
  schemaByInput<ParsedServer>(
    () => [stdioServer, httpServer],
    (input) => {
      const has = (key: string): boolean => isMapping(input) && key in input;
      if (has('command')) {
        return has('url')
          ? failingSchema('A server has a "command" or a "url", not both.')
          : stdioServer;
      }
      return has('url') ? httpServer : serverOfNoKind;
    },
  ),
  {},
);
