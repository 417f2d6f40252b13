import type { GuardFinding } from '../guards/finding.js';

/** Who asks to do what. A standing grant covers every call with these same fields. */
export interface GrantScope {
  readonly agent: string;
  readonly agentVerified: boolean;
  readonly project: string | null;
  readonly server: string;
  readonly method: string;
  readonly tool: string | null;
}

/** A call that the rules leave to the user. */
export interface ApprovalRequest extends GrantScope {
  readonly from: 'agent' | 'server';
  /** JSON text, as the user is to see it. */
  readonly arguments: string | null;
  readonly otherParams: string | null;
  readonly rules: string[];
  /** Why the rules ask, in sentences. It is added when the request enters the inbox. */
  readonly explanation?: string;
  /** What guards have against it. No standing grant answers these. */
  readonly findings: readonly GuardFinding[];
  /** False where the config forbids a standing grant for it. */
  readonly mayBeRemembered: boolean;
  /** Equal for two calls only if one is an exact repeat of the other. */
  readonly digest: string;
  /** Like `digest`, but leaves out `inputResponses`, which are not known beforehand. */
  readonly followUpDigest: string;
}

export type ApprovalScope = 'once' | '15m' | 'project' | 'always';
export type ApprovalChannel = 'window' | 'tray' | 'notification' | 'terminal';

/** The user who answers, revokes or blocks, and where they do it. */
export interface ActingUser {
  readonly by: string;
  readonly via: ApprovalChannel;
}

export type ApprovalAnswer =
  | { readonly decision: 'allow'; readonly scope: ApprovalScope }
  | { readonly decision: 'deny'; readonly note?: string };

/** The user's decision, as the log keeps it. */
export interface ApprovalDecision extends ActingUser {
  /** The approval in which it was made. */
  readonly id: string;
  readonly decision: ApprovalAnswer['decision'];
  readonly scope?: ApprovalScope;
  readonly note?: string;
  /** ISO 8601. */
  readonly time: string;
  /** The standing grant that it made. */
  readonly grant?: string;
}

export function describeGrantScope({ agent, server, method, tool }: GrantScope): string {
  return `${tool ?? method} on ${server} for ${agent}`;
}
