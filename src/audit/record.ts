export type Kind =
  'call' | 'handshake' | 'refusal' | 'config' | 'token' | 'approval' | 'guard' | 'retention';
export type Decision = 'allow' | 'deny';

export type Outcome =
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

export interface AgreedProfile {
  url: string;
  source: 'negotiated' | 'attested';
}

/** Who decided on a call that the rules left to a person, how and when. */
export interface Approval {
  id: string;
  decision: Decision;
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
export interface Person {
  email?: string;
  user?: string;
  /** Whether a provider vouched for them, or the config only said so. */
  isVerified: boolean;
}

/** What the rules would have decided with the simulated ones enforced. */
export interface Simulated {
  decision: Decision | 'ask';
  rules: string[];
  reasons: string[];
}

/** What the rules decided, and those facts behind it that the rest of the record lacks. */
export interface Grounds {
  verdict: Decision | 'ask';
  /** The method that was judged, if the request only implied it. */
  method?: string;
  isNotification?: boolean;
  /** The administrator's name for the server, under a managed config. */
  knownAs?: string;
  /** Milliseconds since the epoch. */
  time?: number;
  annotations?: Record<string, unknown>;
  /** What a provider said of the person. One that is written is in the version of the rules. */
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

export interface NewRecord {
  kind: Kind;
  agent?: string;
  /** Whether a token proved the agent's name, or the agent only claimed it. */
  agentVerified?: boolean;
  person?: Person;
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
  decision: Decision;
  rules?: string[];
  reasons?: string[];
  /** A sentence for people. */
  detail?: string;
  profiles?: AgreedProfile[];
  approval?: Approval;
  simulated?: Simulated;
  /** `Grounds`, as JSON text. */
  grounds?: string;
  /** The digest of the config that decided. */
  policyVersion?: string;
  /** When it is known at once. Otherwise an allowed call or handshake awaits `finish`. */
  outcome?: Outcome;
}

export interface CallEnd {
  outcome: Outcome;
  durationMs: number;
  detail?: string;
}

/** A record as it is read, with its outcome merged in. */
export interface AuditRecord {
  id: number;
  /** ISO 8601, in UTC. */
  time: string;
  kind: Kind;
  agent: string | null;
  agentVerified: boolean | null;
  person: Person | null;
  client: string | null;
  project: string | null;
  server: string | null;
  from: 'agent' | 'server' | null;
  method: string | null;
  tool: string | null;
  decision: Decision;
  rules: string[];
  reasons: string[];
  simulated: Simulated | null;
  grounds: Grounds | null;
  approval: Approval | null;
  profiles: AgreedProfile[];
  policyVersion: string | null;
  outcome: Outcome | 'pending';
  durationMs: number | null;
  detail: string | null;
  /** The fields that were too long to keep whole. */
  cut: string[];
  /** Valid JSON text. Serialise a record with `recordToJson`, which embeds it as a value. */
  arguments: string | null;
}

/** Whether a record is of a message, and not of the config, a token or what a person did. */
export function isTraffic({ kind }: { kind: Kind }): boolean {
  return kind === 'call' || kind === 'handshake' || kind === 'refusal';
}

export function recordToJson(record: AuditRecord): string {
  const { arguments: argumentsJson, ...rest } = record;
  return `${JSON.stringify(rest).slice(0, -1)},"arguments":${argumentsJson ?? 'null'}}`;
}
