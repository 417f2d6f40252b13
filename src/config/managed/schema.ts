/** The schema of a managed file. An absent key leaves that setting to the user. */
import { z } from 'zod';
import { policySchema } from '../../policy/schema.js';
import { snippetsSchema } from '../../policy/snippets.js';
import {
  zodTextCheck,
  eitherSchema,
  hasKey,
  nullAsEmpty,
  optionalSection,
  schemaByInput,
  strictMapping,
} from '../../policy/syntax/shapes.js';
import { agentSignInSchema } from '../agent-sign-in-schema.js';
import { auditSchema } from '../audit-schema.js';
import { decisionServicesSchema } from '../decisions-schema.js';
import { directorySchema } from '../directory-schema.js';
import { flowLabelsSchema, managedGuardsSchema, serverGuardsSchema } from '../guards-schema.js';
import { identitySchema, type IdentityConfig } from '../identity-schema.js';
import { configVersionSchema, profilesSchema } from '../schema.js';
import { serverNameSchema, serverProfilesSchema } from '../server-schema.js';
import { withoutVariablesSchema } from '../value-schemas.js';
import { findAllowlistUrlProblem } from './allowlist.js';

const urlPattern = z.string().superRefine(zodTextCheck(findAllowlistUrlProblem));

const argumentPatterns = z
  .array(withoutVariablesSchema(z.string()))
  .refine((words) => !words.slice(0, -1).includes('**'), {
    error: '** must be the last argument.',
  });

const commonKeys = {
  profiles: serverProfilesSchema,
  policy: policySchema,
  guards: serverGuardsSchema,
  labels: flowLabelsSchema,
};

const byUrl = strictMapping({ url: urlPattern, ...commonKeys });
const byCommand = strictMapping({
  command: z.string({ error: 'A permitted server needs a "command" or a "url".' }).min(1),
  args: nullAsEmpty(argumentPatterns, []),
  env: nullAsEmpty(z.array(z.string(), { error: 'Expected a list of names, without values.' }), []),
  ...commonKeys,
});

export type AllowlistServerConfig = z.output<typeof byUrl> | z.output<typeof byCommand>;

const permittedServer = eitherSchema(byUrl, byCommand, (input) => !hasKey(input, 'url'));

/** Leaves an absent section undefined, without its defaults, so that the user's own applies. */
function ifGiven<Value>(schema: z.ZodType<Value>): z.ZodType<Value | undefined> {
  return schemaByInput(
    () => [schema],
    () => schema,
  ).optional();
}

export const managedFileSchema = strictMapping({
  version: configVersionSchema,
  organization: z.string().trim().min(1).max(100).optional(),
  contact: z.string().trim().min(1).max(200).optional(),
  servers: ifGiven(nullAsEmpty(z.record(serverNameSchema, permittedServer), {})),
  profiles: profilesSchema,
  guards: managedGuardsSchema,
  approvals: optionalSection({
    remember: z.boolean().optional(),
    terminal: z.boolean().default(true),
  }),
  identity: ifGiven<IdentityConfig>(nullAsEmpty(identitySchema, {})),
  agent_sign_in: ifGiven(agentSignInSchema),
  decisions: decisionServicesSchema,
  audit: auditSchema,
  directory: directorySchema.optional(),
  snippets: snippetsSchema,
  policy: policySchema,
});

export type ParsedManagedFile = z.output<typeof managedFileSchema>;
