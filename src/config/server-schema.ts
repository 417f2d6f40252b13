/** The schema of one entry of `servers:`. */
import { z } from 'zod';
import { textOrNumber } from '../policy/matchers.js';
import { DECISIONS, policySchema } from '../policy/schema.js';
import { addZodFinding } from '../policy/syntax/findings.js';
import {
  zodTextCheck,
  eitherSchema,
  failingSchema,
  hasKey,
  isMapping,
  nullAsEmpty,
  oneOf,
  optionalSection,
  schemaByInput,
  strictMapping,
  withJsonSchemaForms,
} from '../policy/syntax/shapes.js';
import { flowLabelsSchema, serverGuardsSchema } from './guards-schema.js';
import { oauthSchema, tlsSchema } from './oauth-schema.js';
import {
  filePathSchema,
  profileUrlSchema,
  variableTextSchema,
  withoutVariablesSchema,
} from './value-schemas.js';
import { findServerUrlProblem } from './variables.js';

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
const url = variableTextSchema.superRefine(
  zodTextCheck((text) => (text.includes('${') ? undefined : findServerUrlProblem(text))),
);

const headerName = z
  .string()
  .regex(/^[\w!#$%&'*+.^`|~-]+$/, {
    error: 'This is not a header\'s name. Write "Name: value", with a space after the colon.',
  })
  .refine((name) => !TRANSPORT_HEADERS.has(name.toLowerCase()) && !/^mcp-param-/i.test(name), {
    error: 'The firewall sets this header itself. Remove it.',
  });

const headerValue = variableTextSchema.regex(/^[\t\x20-\x7e\xa0-\xff]*$/, {
  error: "A header's value must be one line of Latin-1 text.",
});

export const headersSchema = z
  .record(headerName, withoutVariablesSchema(headerValue))
  .superRefine((written, context) => {
    const seen = new Set<string>();
    for (const name of Object.keys(written)) {
      if (seen.has(name.toLowerCase())) {
        const message = 'This header appears twice, as case does not matter. Remove one.';
        addZodFinding(context, { path: [name], message });
      }
      seen.add(name.toLowerCase());
    }
  });

const assertionSettings = strictMapping({
  header: headerName
    .refine((name) => name.toLowerCase() !== 'authorization', {
      error: 'The Authorization header carries the access token. Choose another header.',
    })
    .default('X-MCP-Firewall-Assertion'),
  audience: z.string().min(1).optional(),
});

export type UserAssertionConfig = Readonly<z.output<typeof assertionSettings>>;

const assertionFlag = z
  .boolean()
  .transform((isOn) => (isOn ? assertionSettings.parse({}) : undefined));

const stdioKeys = {
  command: variableTextSchema.min(1),
  args: nullAsEmpty(z.array(withoutVariablesSchema(variableTextSchema)), []),
  env: nullAsEmpty(z.record(variableName, withoutVariablesSchema(variableTextSchema)), {}),
  cwd: filePathSchema.optional(),
};

/** A bare `oauth:` turns OAuth on with the defaults. */
const oauthOrNull = z.preprocess((input) => (input === null ? {} : input), oauthSchema.optional());

const httpKeys = {
  url,
  headers: nullAsEmpty(headersSchema, {}),
  oauth: withJsonSchemaForms(oauthOrNull, () => [oauthSchema, z.null()]).optional(),
  tls: tlsSchema.optional(),
  assertion: eitherSchema(assertionFlag, assertionSettings, isMapping).optional(),
};

export const serverProfilesSchema = optionalSection({
  required: profileListSchema,
  preferred: profileListSchema,
  attested: profileListSchema,
});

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

/** Checks the keys first, so that a misspelt `command` or `url` is reported as an unknown key. */
const serverOfNoKind = strictMapping(
  Object.fromEntries(ALL_KEYS.map((key) => [key, z.unknown().optional()])),
).transform((_, context) => {
  const message = 'A server needs a "command" to start, or a "url" to connect to.';
  return addZodFinding(context, { path: [], message });
});

export type ParsedServer = z.output<typeof stdioServer> | z.output<typeof httpServer>;

const server = schemaByInput<ParsedServer>(
  () => [stdioServer, httpServer],
  (input) => {
    if (!hasKey(input, 'command')) {
      return hasKey(input, 'url') ? httpServer : serverOfNoKind;
    }
    const both = failingSchema('A server has a "command" or a "url", not both.');
    return hasKey(input, 'url') ? both : stdioServer;
  },
);

export const serverSchema = nullAsEmpty(server, {});
