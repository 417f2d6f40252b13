/** An administrator's file, as it is written. Where a key is absent, the administrator has no say. */
import { z } from 'zod';
import { policySchema } from '../../policy/schema.js';
import { snippetsSchema } from '../../policy/snippets.js';
import { report } from '../../policy/syntax/findings.js';
import { byForm, isMapping, mapping, orEmpty } from '../../policy/syntax/shapes.js';
import { agentSignInSchema } from '../agent-sign-in-schema.js';
import { auditSchema } from '../audit-schema.js';
import { decisionsSchema } from '../decisions-schema.js';
import { directorySchema } from '../directory-schema.js';
import { labelsSchema, leastGuardsSchema, serverGuardsSchema } from '../guards-schema.js';
import { identitySchema, type IdentityConfig } from '../identity-schema.js';
import { profilesSchema, versionSchema } from '../schema.js';
import { serverName, serverProfilesSchema } from '../server-schema.js';
import { passedOn } from '../text-schema.js';
import { findPatternProblem } from './targets.js';

const urlPattern = z.string().superRefine((pattern, context) => {
  const message = findPatternProblem(pattern);
  if (message !== undefined) {
    report(context, { path: [], message });
  }
});

const argumentPatterns = z
  .array(passedOn(z.string()))
  .refine((words) => !words.slice(0, -1).includes('**'), {
    error: '** must be the last argument.',
  });

const commonKeys = {
  profiles: serverProfilesSchema,
  policy: policySchema,
  guards: serverGuardsSchema,
  labels: labelsSchema,
};

const byUrl = mapping({ url: urlPattern, ...commonKeys });
const byCommand = mapping({
  command: z.string({ error: 'A permitted server needs a "command" or a "url".' }).min(1),
  args: orEmpty(argumentPatterns, []),
  env: orEmpty(z.array(z.string(), { error: 'Expected a list of names, without values.' }), []),
  ...commonKeys,
});

export type PermittedServer = z.output<typeof byUrl> | z.output<typeof byCommand>;

const permittedServer = byForm<PermittedServer>(
  () => [byUrl, byCommand],
  (input) => (isMapping(input) && 'url' in input ? byUrl : byCommand),
);

/** Unlike a default, an absent section leaves the user's own in force. */
function ifGiven<Value>(schema: z.ZodType<Value>): z.ZodType<Value | undefined> {
  return byForm(
    () => [schema],
    () => schema,
  ).optional();
}

export const managedSchema = mapping({
  version: versionSchema,
  organization: z.string().trim().min(1).max(100).optional(),
  contact: z.string().trim().min(1).max(200).optional(),
  servers: ifGiven(orEmpty(z.record(serverName, permittedServer), {})),
  profiles: profilesSchema,
  guards: leastGuardsSchema,
  approvals: orEmpty(
    mapping({ remember: z.boolean().optional(), terminal: z.boolean().default(true) }),
    {},
  ),
  identity: ifGiven<IdentityConfig>(orEmpty(identitySchema, {})),
  agent_sign_in: ifGiven(agentSignInSchema),
  decisions: decisionsSchema,
  audit: auditSchema,
  directory: directorySchema.optional(),
  snippets: snippetsSchema,
  policy: policySchema,
});

export type WrittenManaged = z.output<typeof managedSchema>;
