/**
 * The contract of the control API. The daemon's handlers, the commands' client and the window's
 * client all take their types from `CONTROL_ROUTES`. Short commands load this file, so it must not
 * load the daemon's code. The window imports only its types.
 *
 * Every string that an agent or a server chose is untrusted text. Times are ISO 8601. A field
 * called `arguments` is JSON text, since parsing it would round large numbers.
 */
import { z } from 'zod';
import { otlpExportStatusSchema } from '../audit/otlp/status.js';
import type { AuditRecord } from '../audit/record.js';
import { retentionStatusSchema } from '../audit/retention/status.js';
import type { ManagedFileSummary } from '../config/managed/summary.js';
import { directoryStatusSchema } from '../enforcement/directory/status.js';
import { decisionServiceStatusSchema } from '../enforcement/external/status.js';
import type { ReplayResult } from '../enforcement/policy-testing/replay-result.js';

export type { ApprovalChannel, ApprovalScope } from '../enforcement/approvals/approval-request.js';
export type { DecisionServiceStatus } from '../enforcement/external/status.js';
export type { EarlierFlowRead } from '../enforcement/guards/finding.js';
export type { AuditRecord, ManagedFileSummary };

const strings = z.array(z.string());
const jsonObject = z.record(z.string(), z.unknown());
const ruleDecision = z.enum(['deny', 'ask', 'allow']);
/** Where the user acted. The daemon ignores it in a request from a window. */
const via = z.enum(['window', 'tray', 'notification', 'terminal']).optional();

/** The user's sign-in at the company's identity provider. */
const identityStatus = z.object({
  issuer: z.string(),
  state: z.enum(['signed-in', 'signed-out', 'unconfirmed']),
  email: z.string().optional(),
  user: z.string().optional(),
  groups: strings,
  confirmedAt: z.string().optional(),
  validUntil: z.string().optional(),
  problem: z.string().optional(),
});

/** The identity that the rules see. `state` is `written` if it comes from the config. */
const identityReport = identityStatus.extend({
  issuer: z.string().optional(),
  state: z.enum([...identityStatus.shape.state.options, 'written']),
  claims: jsonObject,
  /** Present when a provider gave the claims. It says how the rules treat absent claims. */
  fromProvider: z
    .object({
      missingGroupsClaim: z.string().optional(),
      assumedEmpty: strings.readonly().optional(),
    })
    .optional(),
});

/** A section such as `directory` or `shipping` is absent when the config does not have it. */
const daemonStatus = z.object({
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
  directory: directoryStatusSchema.optional(),
  identity: identityStatus.optional(),
  /** The managed files in force, the strongest first. */
  managedFiles: strings,
  /** Why a managed file cannot be used. Every call is then refused. */
  managedProblem: z.string().optional(),
  decisions: z.array(decisionServiceStatusSchema).optional(),
  shipping: otlpExportStatusSchema.optional(),
  retention: retentionStatusSchema.optional(),
  /** Why the last write to the audit log failed. Calls are refused while the cause lasts. */
  auditProblem: z.string().optional(),
  /** Whether the kill switch is on. */
  isBlocked: z.boolean(),
  /** How many calls wait for approval. */
  approvals: z.number(),
  /** How many agents wait for consent to sign in. */
  consents: z.number(),
  connections: z.number(),
  servers: z.array(
    z.object({
      name: z.string(),
      connections: z.number(),
      agents: strings,
      problem: z.string().optional(),
      signIn: z.enum(['none', 'needed', 'signed-in', 'automatic']),
      signInEndsAt: z.string().nullish(),
    }),
  ),
});

const earlierReads = z.array(
  z.object({
    time: z.string(),
    server: z.string(),
    name: z.string(),
    label: z.enum(['private', 'untrusted']),
    excerpt: z.string(),
  }),
);

const guardFinding = z.object({
  guard: z.string(),
  code: z.string(),
  mode: z.enum(['log', 'ask', 'deny']),
  text: z.string(),
  earlier: earlierReads.readonly().optional(),
});

const grant = z.object({
  id: z.string(),
  time: z.string(),
  agent: z.string(),
  agentVerified: z.boolean(),
  /** Null in a grant for every project. */
  project: z.string().nullable(),
  server: z.string(),
  method: z.string(),
  tool: z.string().nullable(),
  expiresAt: z.string().nullable(),
});

/** A call that waits for the user's approval. */
const approval = z.object({
  findings: z.array(guardFinding).readonly(),
  ...grant.shape,
  /** When it leaves the inbox. */
  expiresAt: z.string(),
  /** False once the agent has been told that it is pending. An approval then covers one retry. */
  isHeld: z.boolean(),
  from: z.enum(['agent', 'server']),
  /** A tool's arguments, or another method's parameters. */
  arguments: z.string().nullable(),
  /** Whether `arguments` was truncated. `GET /approvals/:id` never truncates. */
  isCut: z.boolean(),
  /** False if it can be allowed only once, as when a guard asks. */
  isGrantable: z.boolean(),
  /** A tool call's parameters other than its name, arguments and `_meta`, as JSON text. */
  otherParams: z.string().nullable(),
  /** The rules that asked. Empty when the default did, or only a guard. */
  rules: strings,
  /** Why the rules asked, in sentences. Absent if there is nothing to add to `rules`. */
  detail: z.string().optional(),
});

const approvalAnswer = z.discriminatedUnion('decision', [
  z.object({
    decision: z.literal('allow'),
    /** All but `once` make a standing grant. `project` needs a call that has a project. */
    scope: z.enum(['once', '15m', 'project', 'always']).default('once'),
    via,
  }),
  z.object({ decision: z.literal('deny'), note: z.string().trim().max(2000).optional(), via }),
]);

/** An agent that waits for the user's consent to sign in. */
const consent = z.object({
  /** The code that the agent's browser page shows too. */
  id: z.string(),
  time: z.string(),
  expiresAt: z.string(),
  /** What the client calls itself. */
  client: z.string(),
  /** The host of its metadata document. Null if it registered itself. */
  publisher: z.string().nullable(),
  redirectUri: z.string(),
  /** Whether `redirectUri` leads to a program on this machine. */
  isLocal: z.boolean(),
  /** Null if it asks for all servers. */
  server: z.string().nullable(),
  /** A name for the agent in rules and the log. */
  suggestedName: z.string(),
  /** When the sign-in would expire. */
  endsAt: z.string(),
});

const consentAnswer = z.object({
  decision: z.enum(['allow', 'deny']),
  name: z.string().optional(),
  /** Narrows a request for all servers. */
  servers: strings.min(1).optional(),
  via,
});

/** A definition that differs from its pin. */
const pinChange = z.object({
  server: z.string(),
  /** Null for the server's instructions. */
  tool: z.string().nullable(),
  kind: z.enum(['changed', 'new', 'invisible']),
  digest: z.string(),
  time: z.string(),
  /** Indented JSON, or the instructions' text, so that it can be compared line by line. */
  before: z.string().nullable(),
  after: z.string(),
});

const agreedProfile = z.object({ url: z.string(), source: z.enum(['negotiated', 'attested']) });

/** A configured server. Its connections and problems are in the daemon's status. */
const server = z.object({
  name: z.string(),
  transport: z.enum(['stdio', 'http']),
  /** The command or URL, without the parts that could be a secret. */
  target: z.string(),
  profiles: z.object({
    required: strings.readonly(),
    attested: strings.readonly(),
    /** At the last handshake, if there has been one. */
    agreed: z.array(agreedProfile).readonly().nullable(),
  }),
  /** The protocol version at the last handshake. */
  revision: z.string().nullable(),
  /** The command that connects Claude Code to it through the shim. */
  setupLine: z.string(),
});

const tool = z.object({
  name: z.string(),
  description: z.string(),
  isReadOnly: z.boolean(),
  annotations: jsonObject,
  /** The type of each argument by its name, if the tool's schema lists them. */
  parameters: z.record(z.string(), z.string().nullable()).optional(),
  /** Its entry under the server's `tools:` in the config. */
  setting: ruleDecision.nullable(),
  /** What a call would get from all the rules together. A stronger rule overrides the setting. */
  decision: ruleDecision,
  rules: strings,
  /** Whether a call's arguments, or its time, can lead to another decision. */
  isConditional: z.boolean(),
});

/** An agent that has, or had, a token. */
const agent = z.object({
  id: z.string(),
  name: z.string(),
  /** Null for all servers. */
  servers: strings.nullable(),
  createdAt: z.string(),
  expiresAt: z.string().nullable(),
  status: z.enum(['active', 'expired', 'revoked']),
  /** What it called itself when it signed in. Null for a token that the user created. */
  client: z.string().nullable(),
});

/** There is no URL if the sign-in needed no browser, and is already complete. */
const loginStarted = z.object({ url: z.string().optional() });
const loggedOut = z.object({ wasSignedIn: z.boolean(), warning: z.string().optional() });

const configFile = z.object({ path: z.string(), text: z.string(), digest: z.string() });
const configText = z.object({ text: z.string().transform((text) => text.replace(/\r\n?/g, '\n')) });

const configDiagnostic = z.object({
  /** `info` is no fault in the text. It names servers whose tools could not be listed. */
  severity: z.enum(['error', 'warning', 'info']),
  /** Lines and columns count from 1. */
  line: z.number(),
  column: z.number(),
  message: z.string(),
});

const ruleSentence = z.object({
  name: z.string(),
  decision: ruleDecision,
  isSimulated: z.boolean(),
  /** Null for a global rule. */
  server: z.string().nullable(),
  line: z.number(),
  sentence: z.string(),
});

const nameFilter = z.string().max(2048).optional();
const flag = z.literal('1').transform(Boolean).optional();
const timeFilter = z.iso.datetime({ offset: true }).transform(Date.parse).optional();
export const integerParamSchema = z
  .string()
  .regex(/^\d{1,15}$/, { error: 'Expected a whole number.' })
  .transform(Number);

const recordSearch = z.object({
  text: z.string().max(1024).optional(),
  /** Makes the last word of `text` match as a prefix too. */
  typing: flag,
  server: nameFilter,
  tool: nameFilter,
  agent: nameFilter,
  decision: z.enum(['allow', 'deny']).optional(),
  /** Only the calls that passed, and that a simulated rule would have refused. */
  simulated: flag,
  since: timeFilter,
  until: timeFilter,
});

const exportJob = z.object({
  id: z.string(),
  /** A plain GET downloads the file. It needs no key, and works once, within a minute. */
  url: z.string(),
  state: z.enum(['waiting', 'running', 'done', 'failed']),
  records: z.number(),
  /** From 0 to 1. */
  progress: z.number(),
  error: z.string().optional(),
});

/** The handler checks the name, because the table of agents is too heavy to load here. */
const setupScope = z.object({ agent: z.custom<string>().optional() });
const setupRequest = setupScope.extend({ withClaudeRules: z.boolean().optional() });

/** A server's entry in an agent's own config file. */
const setupEntry = z.object({
  agent: z.string(),
  agentTitle: z.string(),
  name: z.string(),
  file: z.string(),
  project: z.string().optional(),
});

/** What `setup` would change. It has the names of secrets, and never their values. */
const setupPlan = z.object({
  hasChanges: z.boolean(),
  adopted: z.array(
    setupEntry.extend({
      /** The firewall's name for it. */
      server: z.string(),
      secrets: strings,
      /** The environment variables whose present values are kept. */
      variables: strings,
      /** Why a managed config will refuse it. */
      bar: z.string().optional(),
    }),
  ),
  /** Entries whose firewall command no longer exists, and will be replaced. */
  repaired: z.array(setupEntry),
  /** Entries that are behind the firewall already. */
  done: z.array(setupEntry),
  leftAlone: z.array(setupEntry.extend({ reason: z.string(), fix: z.string() })),
  /** Files that cannot be read, each with its line. */
  problems: strings,
  offersClaudeRules: z.boolean(),
  addsClaudeRules: z.boolean(),
  claudeRules: strings,
  diff: z.string(),
  nextSteps: strings,
  /** `POST /setup/apply` needs this, so that it does nothing that the user has not seen. */
  digest: z.string(),
});

export interface RouteSchemas {
  readonly query?: z.ZodType;
  readonly body?: z.ZodType;
  /** Without one, the route answers `{}`. */
  readonly reply?: z.ZodType;
}

/**
 * Every route under `/api` that answers with JSON. `GET /events` and `GET /downloads/:ticket` are
 * streams. A `z.custom` reply is not validated. Only the window reads those, and it always comes
 * from the same build as the daemon.
 */
export const CONTROL_ROUTES = {
  'GET /status': { reply: daemonStatus },
  'POST /reload': { reply: daemonStatus },
  'POST /stop': { reply: z.object({ pid: z.number() }) },
  'POST /decisions/check': { reply: daemonStatus },
  'POST /shipping/flush': { reply: daemonStatus },
  /** Gives the window's URL with `#code=…`. The code works once, within two minutes. */
  'POST /links': { reply: z.object({ url: z.string() }) },
  /** Needs no key. Exchanges a link's code for the key that the window then sends. */
  'POST /session': { body: z.object({ code: z.string() }), reply: z.object({ key: z.string() }) },

  /** Oldest first. */
  'GET /approvals': { reply: z.array(approval) },
  'GET /approvals/:id': { reply: approval },
  /** 409 if the approval is no longer open. */
  'POST /approvals/:id': { body: approvalAnswer },
  'GET /grants': { reply: z.array(grant) },
  'DELETE /grants/:id': {},
  'PUT /block': { body: z.object({ isBlocked: z.boolean(), via }) },

  'GET /pins': { reply: z.array(pinChange) },
  /** 409 if one of the definitions has changed again. */
  'POST /pins/accept': { body: z.object({ server: z.string(), digests: strings.min(1) }) },
  'GET /flows': { reply: z.array(z.object({ agent: z.string(), calls: earlierReads })) },
  'DELETE /flows/:agent': {},

  'GET /servers': { reply: z.array(server) },
  /** The config's schema validates `entry`, so that its errors read as they do for the file. */
  'POST /servers': { body: z.object({ name: z.string(), entry: jsonObject }) },
  'DELETE /servers/:name': {},
  /** The last lines, oldest first, with secrets masked. */
  'GET /servers/:name/stderr': { reply: z.object({ lines: strings }) },
  /** Connects to the server. Denied tools are listed too. */
  'GET /servers/:name/tools': { reply: z.array(tool) },
  'PUT /servers/:name/tools/:tool': { body: z.object({ setting: ruleDecision.nullable() }) },

  /** A POST starts a sign-in, and a GET waits until it ends. */
  'POST /servers/:name/login': { reply: loginStarted },
  'GET /servers/:name/login': {},
  'POST /servers/:name/logout': { reply: loggedOut },
  'POST /identity/login': { reply: loginStarted },
  'GET /identity/login': { reply: identityReport },
  'POST /identity/logout': { reply: loggedOut },
  'GET /identity': { reply: identityReport },
  'POST /identity/refresh': { reply: identityReport },
  'GET /identity/jwks': { reply: z.object({ keys: z.array(jsonObject) }) },
  'PUT /secrets/:name': {
    body: z.object({ value: z.string().min(1, 'A secret cannot be empty.').max(65_536) }),
  },
  'DELETE /secrets/:name': {},
  'POST /keychain/check': {
    reply: z.object({
      kind: z.enum(['system', 'file']),
      /** Why the keychain did not keep a test entry, and what to do. */
      problem: z.string().optional(),
      /** The servers that have a secret or a sign-in. */
      neededBy: strings,
    }),
  },

  'GET /agents': { reply: z.array(agent) },
  'POST /agents': {
    body: z.object({
      name: z.string(),
      servers: strings.min(1).optional(),
      expiresInDays: z.number().positive().optional(),
    }),
    /** The token is shown only this once. `setupLine` contains it. */
    reply: z.object({ token: z.string(), setupLine: z.string() }),
  },
  'DELETE /agents/:name': {},
  /** Changes are announced under the topic `approvals`. */
  'GET /consents': { reply: z.array(consent) },
  'POST /consents/:id': { body: consentAnswer },

  'GET /managed': { reply: z.custom<ManagedFileSummary[]>() },
  'GET /config': { reply: configFile },
  /** 409 if the file no longer has this digest, and 422 if the text has errors. */
  'PUT /config': { body: configText.extend({ digest: z.string() }), reply: configFile },
  'POST /config/check': { body: configText, reply: z.array(configDiagnostic) },
  /** Gives the text with one rule added. It saves nothing. */
  'POST /config/rule': {
    body: configText.extend({
      decision: ruleDecision,
      server: z.string(),
      method: z.string(),
      tool: z.string().optional(),
      agent: z.string().optional(),
    }),
    reply: z.object({ text: z.string() }),
  },
  'POST /config/sentences': { body: z.object({ text: z.string() }), reply: z.array(ruleSentence) },
  /** Evaluates the latest calls in the log against the text. */
  'POST /config/replay': {
    body: z.object({ text: z.string() }),
    reply: z.object({
      totals: z.object({ same: z.number(), changed: z.number(), unknown: z.number() }),
      /** Whether older calls were left out. `policy replay` goes through them all. */
      isPartial: z.boolean(),
      /** The newest of the calls that would change or cannot be evaluated. */
      calls: z.custom<ReplayResult[]>(),
    }),
  },
  /** The rules that a record's `policyVersion` names. */
  'GET /policy-versions/:version': {
    reply: z.object({ version: z.string(), time: z.string(), rules: z.string() }),
  },

  /** Newest first. `arguments` is truncated to about 2,000 characters, and `cut` then says so. */
  'GET /records': {
    query: recordSearch.extend({
      limit: integerParamSchema.pipe(z.number().min(1).max(500)).default(100),
      /** Record ids, exclusive. */
      before: integerParamSchema.optional(),
      after: integerParamSchema.optional(),
    }),
    reply: z.custom<AuditRecord[]>(),
  },
  'GET /records/:id': { reply: z.custom<AuditRecord>() },
  'GET /histogram': {
    query: recordSearch,
    reply: z.object({
      /** Whether only the newest of very many matches were counted. */
      isPartial: z.boolean(),
      bucketMs: z.number(),
      /** Oldest first, with no gaps. */
      buckets: z.array(z.object({ time: z.string(), allowed: z.number(), refused: z.number() })),
    }),
  },
  'POST /exports': {
    body: recordSearch.extend({ format: z.enum(['csv', 'jsonl', 'html', 'pomerium']) }),
    reply: exportJob,
  },
  'GET /exports/:id': { reply: exportJob },

  'POST /setup/plan': { body: setupRequest, reply: setupPlan },
  /** 409 if the plan no longer has this digest. */
  'POST /setup/apply': { body: setupRequest.extend({ digest: z.string() }), reply: setupPlan },
  'POST /setup/undo': { body: setupScope },
} satisfies Record<`${'GET' | 'POST' | 'PUT' | 'DELETE'} /${string}`, RouteSchemas>;

/** The body of every reply whose status is not 200. */
export const errorReplySchema = z.object({ error: z.string() });

/** `GET /events` sends one of these as an event's data when that part of the state has changed. */
export type ChangeFeedTopic =
  'approvals' | 'grants' | 'records' | 'status' | 'config' | 'agents' | 'pins' | 'flows';

type Routes = typeof CONTROL_ROUTES;
export type ControlRoute = keyof Routes;

type PathParameterName<Path> = Path extends `${string}:${infer Name}/${infer Rest}`
  ? Name | PathParameterName<Rest>
  : Path extends `${string}:${infer Name}`
    ? Name
    : never;

/** What a client sends: the route's path parameters by name, and its `query` or `body`. */
export type RouteRequest<Route extends ControlRoute> = Record<PathParameterName<Route>, string> & {
  [Part in Exclude<keyof Routes[Route], 'reply'>]: z.input<Routes[Route][Part]>;
};

/** A `RouteRequest` after validation, as its handler gets it. */
export type ParsedRouteRequest<Route extends ControlRoute> = {
  [Part in Exclude<keyof Routes[Route], 'reply'>]: z.output<Routes[Route][Part]>;
} & Record<PathParameterName<Route>, string>;

/** The arguments of a client's `request` after the route. A route that takes nothing needs none. */
export type ControlRequestArgs<Route extends ControlRoute> =
  object extends RouteRequest<Route>
    ? [request?: { signal?: AbortSignal }]
    : [request: RouteRequest<Route> & { signal?: AbortSignal }];

export type RouteReply<Route extends ControlRoute> = Routes[Route] extends { reply: infer Schema }
  ? z.output<Schema>
  : unknown;

export type DaemonStatus = z.output<typeof daemonStatus>;
export type DaemonStopReply = RouteReply<'POST /stop'>;
export type IdentityStatus = z.output<typeof identityStatus>;
export type IdentityReport = z.output<typeof identityReport>;
export type ListedApproval = z.output<typeof approval>;
export type ApprovalAnswerBody = z.input<typeof approvalAnswer>;
export type ListedConsent = z.output<typeof consent>;
export type ConsentAnswerBody = z.input<typeof consentAnswer>;
export type ListedGrant = z.output<typeof grant>;
export type ListedPinChange = z.output<typeof pinChange>;
export type ListedServer = z.output<typeof server>;
export type ListedTool = z.output<typeof tool>;
export type ListedAgent = z.output<typeof agent>;
export type RuleDecision = z.output<typeof ruleDecision>;
export type RuleSentence = z.output<typeof ruleSentence>;
export type ConfigDiagnostic = z.output<typeof configDiagnostic>;
export type RecordSearchQuery = z.input<typeof recordSearch>;
export type ReportJob = z.output<typeof exportJob>;
