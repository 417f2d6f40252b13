export type AuditRecordKind =
  'call' | 'handshake' | 'refusal' | 'config' | 'token' | 'approval' | 'guard' | 'retention';
export type AuditDecision = 'allow' | 'deny';

export type CallOutcome =
  | 'ok'
  | 'tool-error'
  | 'error'
  | 'refused'
  | 'cancelled'
  /** The server was down, or was lost. */
  | 'failed'
  /** No reply is due. */
  | 'sent'
  | 'input-required'
  | 'task'
  | 'interrupted';

export interface AuditedServerProfile {
  url: string;
  source: 'negotiated' | 'attested';
}

/** Who decided on a call that the rules left to the user, how and when. */
export interface RecordedApproval {
  id: string;
  decision: AuditDecision;
  scope?: 'once' | '15m' | 'project' | 'always';
  by: string;
  via: 'window' | 'tray' | 'notification' | 'terminal';
  /** ISO 8601. */
  time: string;
  note?: string;
  /** The standing grant that the decision made. */
  grant?: string;
}

/** On whose behalf an agent acted. */
interface RecordedUser {
  email?: string;
  user?: string;
  /** Whether a provider vouched for them, or the config only said so. */
  isVerified: boolean;
}

/** What the rules would have decided with the simulated ones enforced. */
interface SimulatedDecision {
  decision: AuditDecision | 'ask';
  rules: string[];
  reasons: string[];
}

/** What the rules decided, and those facts behind it that the rest of the record lacks. */
export interface DecisionInputs {
  verdict: AuditDecision | 'ask';
  /** The method that was authorized, if the request only implied it. */
  method?: string;
  isNotification?: boolean;
  /** The administrator's name for the server, under a managed config. */
  knownAs?: string;
  /** Milliseconds since the epoch. */
  time?: number;
  annotations?: Record<string, unknown>;
  /** What an identity provider said of the user. A configured identity is in the policy version. */
  identity?: {
    email?: string;
    user?: string;
    groups: readonly string[];
    claims: Record<string, unknown>;
  };
  /** The digest of the directory that the rules read, or `unusable`. */
  directory?: string;
  /** Each path that a rule looked at, with where it led; null if that was in doubt. */
  paths?: [string, readonly string[] | null][];
}

export interface NewAuditRecord {
  kind: AuditRecordKind;
  agent?: string;
  /** Whether a token proved the agent's name, or the agent only claimed it. */
  agentVerified?: boolean;
  person?: RecordedUser;
  /** The `clientInfo` that the agent reported. */
  client?: string;
  project?: string;
  server?: string;
  from?: 'agent' | 'server';
  /** Such as `tools/call`, `initialize`, `config/load` or `agents/add`. */
  method?: string;
  tool?: string;
  /** Raw JSON text, so that numbers keep their digits. */
  arguments?: string;
  decision: AuditDecision;
  rules?: string[];
  reasons?: string[];
  /** A sentence for the user. */
  detail?: string;
  profiles?: AuditedServerProfile[];
  approval?: RecordedApproval;
  simulated?: SimulatedDecision;
  /** `DecisionInputs`, as JSON text. */
  grounds?: string;
  /** The digest of the config that decided. */
  policyVersion?: string;
  /** When it is known at once. Otherwise an allowed call or handshake awaits `finish`. */
  outcome?: CallOutcome;
}

export interface CallCompletion {
  outcome: CallOutcome;
  durationMs: number;
  detail?: string;
}

/** A record as it is read, with its outcome merged in. */
export interface AuditRecord {
  id: number;
  /** ISO 8601, in UTC. */
  time: string;
  kind: AuditRecordKind;
  agent: string | null;
  agentVerified: boolean | null;
  person: RecordedUser | null;
  client: string | null;
  project: string | null;
  server: string | null;
  from: 'agent' | 'server' | null;
  method: string | null;
  tool: string | null;
  decision: AuditDecision;
  rules: string[];
  reasons: string[];
  simulated: SimulatedDecision | null;
  grounds: DecisionInputs | null;
  approval: RecordedApproval | null;
  profiles: AuditedServerProfile[];
  policyVersion: string | null;
  outcome: CallOutcome | 'pending';
  durationMs: number | null;
  detail: string | null;
  /** The fields that were too long to keep whole. */
  cut: string[];
  /** Valid JSON text. Serialise a record with `auditRecordToJson`, which embeds it as a value. */
  arguments: string | null;
}

/** Whether a record is of an MCP message, rather than of the config, a token or a user's action. */
export function isMcpMessageRecord({ kind }: { kind: AuditRecordKind }): boolean {
  return kind === 'call' || kind === 'handshake' || kind === 'refusal';
}

export function auditRecordToJson(record: AuditRecord): string {
  const { arguments: argumentsJson, ...rest } = record;
  return `${JSON.stringify(rest).slice(0, -1)},"arguments":${argumentsJson ?? 'null'}}`;
}
