/** What the control API sends. The daemon and every client share these. */
import { z } from 'zod';
import { otlpExportStatusSchema } from '../audit/otlp/status.js';
import { retentionStatusSchema } from '../audit/retention/status.js';
import { directoryStatusSchema } from '../enforcement/directory/status.js';
import { decisionServiceStatusSchema } from '../enforcement/external/status.js';
import { identityStatusSchema } from './identity-schema.js';

export const statusSchema = z.object({
  version: z.string(),
  pid: z.number(),
  startedAt: z.iso.datetime(),
  home: z.string(),
  /** The port of the HTTP endpoint, or null when there is none. */
  port: z.number().nullable(),
  /** Why the endpoint is not on the port that the config names. */
  portProblem: z.string().optional(),
  /** Why the last edit of the config is not in force. */
  configProblem: z.string().optional(),
  /** Absent when the config has none. */
  directory: directoryStatusSchema.optional(),
  /** Absent unless the config names a provider. */
  identity: identityStatusSchema.optional(),
  /** The managed files in force, the strongest first. */
  managedFiles: z.array(z.string()),
  /** Why a managed file cannot be used. Every call is then refused. */
  managedProblem: z.string().optional(),
  /** Each is absent when the config has none. */
  decisions: z.array(decisionServiceStatusSchema).optional(),
  shipping: otlpExportStatusSchema.optional(),
  retention: retentionStatusSchema.optional(),
  /** Why the last write to the audit log failed. Calls are refused while the cause lasts. */
  auditProblem: z.string().optional(),
  /** Whether a person has blocked every call. */
  isBlocked: z.boolean(),
  /** How many calls wait for a person. */
  approvals: z.number(),
  /** How many agents wait for leave to sign in. */
  consents: z.number(),
  connections: z.number(),
  servers: z.array(
    z.object({
      name: z.string(),
      connections: z.number(),
      agents: z.array(z.string()),
      problem: z.string().optional(),
      signIn: z.enum(['none', 'needed', 'signed-in', 'automatic']),
      signInEndsAt: z.string().nullish(),
    }),
  ),
});
export type DaemonStatus = z.infer<typeof statusSchema>;

export const stoppedSchema = z.object({ pid: z.number() });
export type Stopped = z.infer<typeof stoppedSchema>;

/** There is no URL when the sign-in needed no person, and is done. */
export const loginStartedSchema = z.object({ url: z.string().optional() });
export type LoginStarted = z.infer<typeof loginStartedSchema>;

export const loggedOutSchema = z.object({
  wasSignedIn: z.boolean(),
  warning: z.string().optional(),
});
export type LoggedOut = z.infer<typeof loggedOutSchema>;

export const secretSchema = z.object({
  value: z
    .string()
    .min(1, { error: 'A secret cannot be empty.' })
    .max(64 * 1024),
});

export const keychainCheckSchema = z.object({
  kind: z.enum(['system', 'file']),
  /** Why it did not keep a trial entry, and what to do. */
  problem: z.string().optional(),
  /** The servers that have a secret or a sign-in. */
  neededBy: z.array(z.string()),
});
export type KeychainCheck = z.infer<typeof keychainCheckSchema>;

/** The part of a `Server` that its last handshake settled. */
export const handshakeSchema = z.object({
  name: z.string(),
  revision: z.string().nullable(),
  profiles: z.object({
    agreed: z
      .array(z.object({ url: z.string(), source: z.enum(['negotiated', 'attested']) }))
      .nullable(),
  }),
});
export type Handshake = z.infer<typeof handshakeSchema>;

export const linkSchema = z.object({ url: z.string() });

const petition = {
  id: z.string(),
  time: z.string(),
  agent: z.string(),
  agentVerified: z.boolean(),
  project: z.string().nullable(),
  server: z.string(),
  method: z.string(),
  tool: z.string().nullable(),
};

const earlierCalls = z.array(
  z.object({
    time: z.string(),
    server: z.string(),
    name: z.string(),
    label: z.enum(['private', 'untrusted']),
    excerpt: z.string(),
  }),
);

export const flowHistorySchema = z.object({ agent: z.string(), calls: earlierCalls });

export const pinChangeSchema = z.object({
  server: z.string(),
  tool: z.string().nullable(),
  kind: z.enum(['changed', 'new', 'invisible']),
  digest: z.string(),
  time: z.string(),
  before: z.string().nullable(),
  after: z.string(),
});

const finding = z.object({
  guard: z.enum(['pins', 'secrets', 'flows', 'rate_limits']),
  code: z.string(),
  mode: z.enum(['log', 'ask', 'deny']),
  text: z.string(),
  earlier: earlierCalls.optional(),
});

export const approvalSchema = z.object({
  findings: z.array(finding),
  ...petition,
  expiresAt: z.string(),
  isHeld: z.boolean(),
  from: z.enum(['agent', 'server']),
  arguments: z.string().nullable(),
  isCut: z.boolean(),
  isGrantable: z.boolean(),
  otherParams: z.string().nullable(),
  rules: z.array(z.string()),
});

export const consentSchema = z.object({
  /** The code that the agent's browser page shows too. */
  id: z.string(),
  time: z.string(),
  expiresAt: z.string(),
  /** What the client calls itself. */
  client: z.string(),
  /** The host of its metadata document. Null if it registered itself. */
  publisher: z.string().nullable(),
  redirectUri: z.string(),
  /** Whether that address is a program on this machine. */
  isLocal: z.boolean(),
  /** Null for all. */
  server: z.string().nullable(),
  /** A name for it in rules and the log. */
  suggestedName: z.string(),
  /** When the sign-in would end. */
  endsAt: z.string(),
});
export type ListedConsent = z.infer<typeof consentSchema>;

export const grantSchema = z.object({ ...petition, expiresAt: z.string().nullable() });

const decision = z.enum(['allow', 'ask', 'deny']);

export const toolSchema = z.object({
  name: z.string(),
  description: z.string(),
  isReadOnly: z.boolean(),
  annotations: z.record(z.string(), z.unknown()),
  parameters: z.record(z.string(), z.string().nullable()).optional(),
  setting: decision.nullable(),
  decision,
  rules: z.array(z.string()),
  isConditional: z.boolean(),
});

export const doneSchema = z.object({});

export const failureSchema = z.object({ error: z.string() });
export type Failure = z.infer<typeof failureSchema>;
