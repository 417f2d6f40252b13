/**
 * What the control API sends and takes, for the window, the desktop app and the commands alike.
 * Types alone, so that a browser can import it. `docs/control-api.md` lists the routes.
 *
 * Every string that an agent or a server chose is untrusted text. Times are ISO 8601. A field
 * called `arguments` is JSON text, since parsing it would round large numbers.
 */

import type { ManagedFileSummary } from '../config/managed/summary.js';
import type { EarlierRead, GuardFinding } from '../enforcement/guards/finding.js';
import type { ReplayResult } from '../enforcement/policy-testing/replay-result.js';

export type { AuditRecord } from '../audit/record.js';
export type { EarlierRead, GuardFinding, ManagedFileSummary, ReplayResult };
export type { DecisionServiceStatus } from '../enforcement/external/status.js';
export type { IdentityStatus } from './identity-schema.js';
export type { ListedConsent, LoggedOut, LoginStarted, DaemonStatus } from './schema.js';

export type RuleDecision = 'allow' | 'ask' | 'deny';

/** `GET /api/events` sends one of these as the data of an event when that part has changed. */
export type ChangeTopic =
  'approvals' | 'grants' | 'records' | 'status' | 'config' | 'agents' | 'pins' | 'flows';

/** A call that waits for a person. `GET /api/approvals` lists them, oldest first. */
export interface ListedApproval {
  id: string;
  time: string;
  /** When it leaves the inbox. */
  expiresAt: string;
  /** False once the agent has been told that it is pending. Allowing it then serves one repeat. */
  isHeld: boolean;
  agent: string;
  agentVerified: boolean;
  project: string | null;
  server: string;
  from: 'agent' | 'server';
  method: string;
  tool: string | null;
  /** A tool's arguments, or another method's parameters. */
  arguments: string | null;
  /** Whether `arguments` was shortened. `GET /api/approvals/ID` has it whole. */
  isCut: boolean;
  /** What else a tool call carries beside its name, arguments and `_meta`, as a JSON object. */
  otherParams: string | null;
  /** The rules that asked. Empty when the default did, or only a guard. */
  rules: string[];
  /** What guards have against it. */
  findings: readonly GuardFinding[];
  /** False if it can be allowed only once, as when a guard asks. */
  isGrantable: boolean;
}

/** `project` needs an approval that has one. All but `once` make a standing grant. */
export type Scope = 'once' | '15m' | 'project' | 'always';

export type Channel = 'window' | 'tray' | 'notification' | 'terminal';

/** The body of `POST /api/approvals/ID`. It answers 409 if the approval is no longer open. */
export type ApprovalAnswerBody = { via?: Channel } & (
  { decision: 'allow'; scope?: Scope } | { decision: 'deny'; note?: string }
);

/**
 * `GET /api/consents` lists the agents that ask to sign in, under the topic `approvals`. This is
 * the body of `POST /api/consents/ID`. `servers` narrows a request for all.
 */
export type ConsentAnswerBody = { via?: Channel } & (
  { decision: 'allow'; name?: string; servers?: string[] } | { decision: 'deny' }
);

/** `GET /api/grants` lists these, and `DELETE /api/grants/ID` revokes one. */
export interface ListedGrant {
  id: string;
  time: string;
  agent: string;
  agentVerified: boolean;
  server: string;
  method: string;
  tool: string | null;
  /** Null for every project. */
  project: string | null;
  expiresAt: string | null;
}

/**
 * `GET /api/pins` lists the definitions that differ from their pins. `POST /api/pins/accept` takes
 * `{ server, digests }`, and answers 409 if one of them has changed again.
 */
export interface ListedPinChange {
  server: string;
  /** Null for the server's instructions. */
  tool: string | null;
  kind: 'changed' | 'new' | 'invisible';
  digest: string;
  time: string;
  /** Indented JSON, or the instructions' text: fit for a diff by lines. */
  before: string | null;
  after: string;
}

/** `GET /api/flows` lists these, and `DELETE /api/flows/AGENT` clears one. */
export interface AgentFlowHistory {
  agent: string;
  calls: EarlierRead[];
}

/** The body of `PUT /api/block`. `Status.isBlocked` has the state. */
export interface Block {
  isBlocked: boolean;
  via?: Channel;
}

/** `GET /api/servers` lists these. `Status.servers` has what changes by the second. */
export interface ListedServer {
  name: string;
  transport: 'stdio' | 'http';
  /** The command or URL, without what could be a secret. */
  target: string;
  profiles: {
    required: readonly string[];
    attested: readonly string[];
    /** At the last handshake, if there has been one. */
    agreed: readonly { url: string; source: 'negotiated' | 'attested' }[] | null;
  };
  /** The revision of MCP at the last handshake. */
  revision: string | null;
  /** The line that connects Claude Code to it through the shim. */
  setupLine: string;
}

/** The body of `POST /api/servers`. `DELETE /api/servers/NAME` removes one. */
export interface NewServer {
  name: string;
  entry:
    | { command: string; args?: string[]; env?: Record<string, string> }
    | { url: string; headers?: Record<string, string> };
}

/** `GET /api/servers/NAME/tools` connects to the server and lists these, denied ones too. */
export interface ListedTool {
  name: string;
  description: string;
  isReadOnly: boolean;
  annotations: Record<string, unknown>;
  /** The type of each argument by its name, if the tool's schema lists them. */
  parameters?: Record<string, string | null>;
  /** What the server's `tools:` says of it. `PUT …/tools/TOOL` sets `{ setting }`; null clears it. */
  setting: RuleDecision | null;
  /** What a call would get from all the rules together. A stronger rule overrides the setting. */
  decision: RuleDecision;
  rules: string[];
  /** Whether a call's arguments, or its time, can lead to another decision. */
  isConditional: boolean;
}

/** `GET /api/servers/NAME/stderr`: the last lines, oldest first, with secrets masked. */
export interface Stderr {
  lines: string[];
}

/** `GET /api/agents` lists these, and `DELETE /api/agents/NAME` revokes one. */
export interface ListedAgent {
  id: string;
  name: string;
  /** Null for all. */
  servers: string[] | null;
  createdAt: string;
  expiresAt: string | null;
  status: 'active' | 'expired' | 'revoked';
  /** What it called itself when it signed in. Null for a token that was made by hand. */
  client: string | null;
}

/** The body of `POST /api/agents`. */
export interface NewAgent {
  name: string;
  servers?: string[];
  expiresInDays?: number;
}

/** Its answer. The token is shown this once, and is part of the line. */
export interface CreatedAgent {
  token: string;
  setupLine: string;
}

/**
 * `GET /api/config`. `PUT` takes `text` with the `digest` that it was based on, and answers with
 * the new state; with 409 if the file has changed meanwhile; or with 422 if the text has errors.
 */
export interface ConfigFileText {
  path: string;
  text: string;
  digest: string;
}

/** `POST /api/config/check` takes `{ text }` and lists these. Lines and columns count from 1. */
export interface ConfigDiagnostic {
  /** `info` is no fault of the text. It names servers whose tools could not be listed. */
  severity: 'error' | 'warning' | 'info';
  line: number;
  column: number;
  message: string;
}

/** `POST /api/config/sentences` takes `{ text }` and lists its rules in plain words. */
export interface RuleSentence {
  name: string;
  decision: RuleDecision;
  isSimulated: boolean;
  /** Null for a global rule. */
  server: string | null;
  line: number;
  sentence: string;
}

/** `POST /api/config/replay` takes `{ text }` and runs it over the latest calls in the log. */
export interface Replay {
  totals: { same: number; changed: number; unknown: number };
  /** Whether older calls were left out. `policy replay` goes through them all. */
  isPartial: boolean;
  /** The newest of those that would change or cannot be judged. */
  calls: ReplayResult[];
}

/** `GET /api/policy-versions/VERSION`: the rules that a record's `policyVersion` names. */
export interface PolicyVersion {
  version: string;
  time: string;
  rules: string;
}

/** The body of `POST /api/config/rule`, which answers `{ text }`: the text with a rule added. */
export interface RuleDraft {
  text: string;
  decision: RuleDecision;
  server: string;
  method: string;
  tool?: string;
  agent?: string;
}

/**
 * The query of `/api/records`, `/api/histogram` and an export. In `text`, the last word also
 * matches as a prefix when `typing` is `1`.
 */
export interface RecordSearchQuery {
  text?: string;
  typing?: '1';
  server?: string;
  tool?: string;
  agent?: string;
  decision?: 'allow' | 'deny';
  /** Only what passed, and a simulated rule would have refused. */
  simulated?: '1';
  since?: string;
  until?: string;
}

/**
 * `GET /api/records` lists `AuditRecord`s, newest first; `GET /api/records/ID` gives one. In the
 * list `arguments` is shortened to about 2,000 characters, and `cut` then says so.
 */
export interface RecordsQuery extends RecordSearchQuery {
  limit?: string;
  /** Record ids, exclusive. */
  before?: string;
  after?: string;
}

/** `GET /api/histogram`: the calls and refusals of a search over time, oldest first, with no gaps. */
export interface HistogramReply {
  /** Whether only the newest of very many matches were counted. */
  isPartial: boolean;
  bucketMs: number;
  buckets: { time: string; allowed: number; refused: number }[];
}

export type ExportFormat = 'csv' | 'jsonl' | 'html' | 'pomerium';

/**
 * `POST /api/exports` takes this and answers with an `ExportJob`. A plain GET of its `url`, which
 * works once, for a minute and without a key, downloads the file as a stream.
 */
export interface ExportRequest extends RecordSearchQuery {
  format: ExportFormat;
}

/** `GET /api/exports/ID` gives its progress. */
export interface ExportJob {
  id: string;
  url: string;
  state: 'waiting' | 'running' | 'done' | 'failed';
  records: number;
  /** From 0 to 1. */
  progress: number;
  error?: string;
}

/** `POST /api/links` gives a URL of the window with `#code=…`, good once and for two minutes. */
export interface Link {
  url: string;
}

/** `POST /api/session` takes `{ code }` and needs no key. The window sends this one as Bearer. */
export interface Session {
  key: string;
}

/** A server's entry in an agent's own config file. */
export interface SetupPlanEntry {
  readonly agent: string;
  readonly agentTitle: string;
  readonly name: string;
  readonly file: string;
  readonly project?: string;
}

/** What `setup` would change. It has the names of secrets, and never their values. */
export interface SetupPlanReply {
  readonly hasChanges: boolean;
  /** `server` is the firewall's name for it. `variables` keep the values that they have now. */
  readonly adopted: (SetupPlanEntry & {
    server: string;
    secrets: string[];
    variables: string[];
    /** Why a managed config will refuse it. */
    bar?: string;
  })[];
  /** Their firewall command is gone, and will be replaced. */
  readonly repaired: SetupPlanEntry[];
  /** Behind the firewall already. */
  readonly done: SetupPlanEntry[];
  readonly leftAlone: (SetupPlanEntry & { reason: string; fix: string })[];
  /** Files that cannot be read, each with its line. */
  readonly problems: string[];
  readonly offersClaudeRules: boolean;
  readonly addsClaudeRules: boolean;
  readonly claudeRules: string[];
  readonly diff: string;
  readonly nextSteps: string[];
  /** Applying takes this, so that nothing is done that was not shown. */
  readonly digest: string;
}
