/** The config as it is written, and the types of the config in force. */
import { z } from 'zod';
import type { Policy } from '../policy/compile.js';
import { policySchema, type Decision } from '../policy/schema.js';
import { snippetsSchema } from '../policy/snippets.js';
import { nullAsEmpty, oneOf, strictMapping } from '../policy/syntax/shapes.js';
import { agentSignInSchema, type AgentSignInSettings } from './agent-sign-in-schema.js';
import { auditSchema, type AuditConfig } from './audit-schema.js';
import { decisionServicesSchema, type DecisionServiceConfig } from './decisions-schema.js';
import { directorySchema, type DirectoryConfig } from './directory-schema.js';
import { guardsSchema, type FlowLabelConfig, type GuardSettings } from './guards-schema.js';
import { identitySchema, type IdentityConfig } from './identity-schema.js';
import {
  profileRequirementsSchema,
  type OAuthConfig,
  type ProfileRequirements,
  type TlsConfig,
} from './oauth-schema.js';
import {
  profileListSchema,
  serverNameSchema,
  serverSchema,
  type UserAssertionConfig,
} from './server-schema.js';
import { profileUrlSchema } from './value-schemas.js';

export interface Config {
  readonly version: 1;
  /** 0 means any free port. */
  readonly port: number;
  readonly identity: IdentityConfig;
  readonly profiles: ProfilesConfig;
  readonly keychain: 'system' | 'file';
  /** How long what an agent has read counts against it. */
  readonly flowMemoryMs: number;
  readonly limits: LimitsConfig;
  readonly approvals: ApprovalsConfig;
  readonly agent_sign_in: AgentSignInSettings;
  /** Two of them may have the same name. */
  readonly decisions: readonly DecisionServiceConfig[];
  readonly audit: AuditConfig;
  /** With absolute paths. */
  readonly directory?: DirectoryConfig;
  readonly servers: ReadonlyMap<string, ServerConfig>;
}

export interface ProfilesConfig {
  readonly required: readonly string[];
  readonly preferred: readonly string[];
  /** What the firewall itself checks of a server that has the profile, by the profile's URL. */
  readonly definitions: Readonly<Record<string, ProfileRequirements>>;
}

export interface ApprovalsConfig {
  readonly hold_seconds: number;
  /** Whether a person may say yes in a terminal. */
  readonly terminal: boolean;
  /** Whether a yes may become a standing grant. */
  readonly remember: boolean;
  /** Whether it may when a managed rule asks. */
  readonly remembersManaged: boolean;
}

export type LimitsConfig = Readonly<z.output<typeof limits>>;

export type ServerConfig = StdioServerConfig | HttpServerConfig;

interface CommonServerConfig {
  readonly name: string;
  /** The administrator's name for it, under a managed config. */
  readonly knownAs?: string;
  /** Why a managed config rules it out. It continues a sentence that starts with the name. */
  readonly forbiddenReason?: string;
  /** The global lists, and then the server's own. */
  readonly profiles: Omit<ProfilesConfig, 'definitions'> & {
    readonly attested: readonly string[];
    /** An administrator and the user may both define a profile, and both must be met. */
    readonly definitions: readonly (readonly [url: string, demands: ProfileRequirements])[];
  };
  /** The global rules and the server's own. */
  readonly policy: Policy;
  readonly guards: GuardSettings;
  /** Administrators' and the user's. A tool has every label that one of them gives it. */
  readonly labels: readonly FlowLabelConfig[];
  /** Decisions by a tool's name. `policy` includes them. */
  readonly tools: Readonly<Record<string, Decision>>;
}

/** `command`, `args` and `env` may still hold variables. */
export interface StdioServerConfig extends CommonServerConfig {
  readonly kind: 'stdio';
  readonly command: string;
  readonly args: readonly string[];
  readonly env: Readonly<Record<string, string>>;
  /** An absolute path. */
  readonly cwd?: string;
}

/** `url` and `headers` may still hold variables. */
export interface HttpServerConfig extends CommonServerConfig {
  readonly kind: 'http';
  readonly url: string;
  readonly headers: Readonly<Record<string, string>>;
  readonly oauth?: OAuthConfig;
  /** With absolute paths. */
  readonly tls?: TlsConfig;
  /** Set if the server is told who the person is. */
  readonly assertion?: UserAssertionConfig;
}

const MEBIBYTE = 1024 * 1024;

/** A message must fit in one string, which V8 ends at 512 MiB. */
const bytes = z
  .int()
  .min(1)
  .max(256 * MEBIBYTE);

/** A week. A timer of more than 24 days would fire at once. */
const seconds = z.number().max(7 * 24 * 60 * 60);

const limits = strictMapping({
  max_request_bytes: bytes.default(32 * MEBIBYTE),
  max_response_bytes: bytes.default(64 * MEBIBYTE),
  max_stdio_response_bytes: bytes.default(10 * MEBIBYTE),
  max_request_values: z.int().min(1).default(250_000),
  max_response_values: z.int().min(1).default(1_000_000),
  max_bytes_in_flight: bytes.default(128 * MEBIBYTE),
  max_unread_bytes: bytes.default(4 * MEBIBYTE),
  max_requests_in_flight: z.int().min(1).default(1024),
  max_connections: z.int().min(1).default(1024),
  max_children: z.int().min(1).default(64),
  session_idle_seconds: seconds.positive().default(600),
  connect_seconds: seconds.positive().default(30),
  list_wait_seconds: seconds.min(0).default(2),
  stall_seconds: seconds.positive().default(10),
});

export const configVersionSchema = z
  .literal(1, { error: 'This firewall reads "version: 1" only.' })
  .default(1);

export const profilesSchema = nullAsEmpty(
  strictMapping({
    required: profileListSchema,
    preferred: profileListSchema,
    definitions: nullAsEmpty(z.record(profileUrlSchema, profileRequirementsSchema), {}),
  }),
  {},
);

const approvals = strictMapping({
  hold_seconds: seconds.min(0).default(50),
  remember: z.boolean().default(true),
  terminal: z.boolean().default(true),
});

export const configSchema = strictMapping({
  version: configVersionSchema,
  port: z.int().min(0).max(65_535).default(7411),
  identity: nullAsEmpty(identitySchema, {}),
  profiles: profilesSchema,
  keychain: oneOf(['system', 'file']).default('system'),
  limits: nullAsEmpty(limits, {}),
  approvals: nullAsEmpty(approvals, {}),
  agent_sign_in: agentSignInSchema,
  servers: nullAsEmpty(z.record(serverNameSchema, serverSchema), {}),
  guards: guardsSchema,
  decisions: decisionServicesSchema,
  audit: auditSchema,
  directory: directorySchema.optional(),
  snippets: snippetsSchema,
  policy: policySchema,
});

export type ParsedConfig = z.output<typeof configSchema>;
