/** The schema of the user's config, and the types of the resolved config. */
import { z } from 'zod';
import type { Policy } from '../policy/compile.js';
import { policySchema, type Decision } from '../policy/schema.js';
import { snippetsSchema } from '../policy/snippets.js';
import { nullAsEmpty, oneOf, optionalSection, strictMapping } from '../policy/syntax/shapes.js';
import { agentSignInSchema } from './agent-sign-in-schema.js';
import { auditSchema } from './audit-schema.js';
import { decisionServicesSchema } from './decisions-schema.js';
import { directorySchema } from './directory-schema.js';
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
  type ParsedServer,
  type UserAssertionConfig,
} from './server-schema.js';
import { byteLimitSchema, MEBIBYTE, profileUrlSchema } from './value-schemas.js';

type Resolved = 'policy' | 'snippets' | 'guards' | 'servers';

/** The config with absolute paths. Rules and guards are resolved for each server. */
export interface Config extends Readonly<Omit<ParsedConfig, Resolved>> {
  readonly approvals: Readonly<z.output<typeof approvals>> & {
    /** Whether an approval may become a standing grant when a managed rule asks. */
    readonly remembersManaged: boolean;
  };
  /** How long what an agent has read counts against it in the flow guard. */
  readonly flowMemoryMs: number;
  readonly servers: ReadonlyMap<string, ServerConfig>;
}

export type LimitsConfig = Readonly<z.output<typeof limits>>;

export type ServerConfig = StdioServerConfig | HttpServerConfig;

interface CommonServerConfig {
  readonly name: string;
  /** The server's name in a managed file's allowlist. */
  readonly knownAs?: string;
  /** Why a managed config forbids the server. It completes a sentence that starts with the name. */
  readonly forbiddenReason?: string;
  /** The global lists, and then the server's own. */
  readonly profiles: Readonly<ParsedServer['profiles']> & {
    /** By URL. If a managed file and the user both define a profile, both must be met. */
    readonly definitions: readonly (readonly [string, ProfileRequirements])[];
  };
  /** The global rules and the server's own. */
  readonly policy: Policy;
  readonly guards: GuardSettings;
  /** The managed labels and the user's. A tool has every label that any of them gives it. */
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
  /** Set if the server receives a signed assertion of who the user is. */
  readonly assertion?: UserAssertionConfig;
}

/** A message must fit in one string, which V8 ends at 512 MiB. */
const bytes = byteLimitSchema(256);

/** At most a week. A timer of more than 24 days would fire at once. */
const seconds = z.number().max(7 * 24 * 60 * 60);

const limits = optionalSection({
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

export const profilesSchema = optionalSection({
  required: profileListSchema,
  preferred: profileListSchema,
  /** What the firewall itself checks on a server that has the profile, by the profile's URL. */
  definitions: nullAsEmpty(z.record(profileUrlSchema, profileRequirementsSchema), {}),
});

const approvals = optionalSection({
  hold_seconds: seconds.min(0).default(50),
  /** Whether an approval may become a standing grant. */
  remember: z.boolean().default(true),
  /** Whether the user may approve a call in a terminal. */
  terminal: z.boolean().default(true),
});

export const configSchema = strictMapping({
  version: configVersionSchema,
  /** 0 means any free port. */
  port: z.int().min(0).max(65_535).default(7411),
  identity: nullAsEmpty<IdentityConfig>(identitySchema, {}),
  profiles: profilesSchema,
  keychain: oneOf(['system', 'file']).default('system'),
  limits,
  approvals,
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
