import type { Finding } from '../guards/finding.js';

/** Who asks to do what. A standing grant is given for this much. */
export interface Petition {
  readonly agent: string;
  readonly agentVerified: boolean;
  readonly project: string | null;
  readonly server: string;
  readonly method: string;
  readonly tool: string | null;
}

/** A call that the rules leave to a person. */
export interface Question extends Petition {
  readonly from: 'agent' | 'server';
  /** JSON text, as the person is to see it. */
  readonly arguments: string | null;
  readonly otherParams: string | null;
  readonly rules: string[];
  /** What guards have against it. No standing grant answers these. */
  readonly findings: readonly Finding[];
  /** False where the config forbids a standing grant for it. */
  readonly mayBeRemembered: boolean;
  /** Equal for two calls only if one is an exact repeat of the other. */
  readonly digest: string;
  /** The same, but for the answers to a server's questions, which are not known beforehand. */
  readonly sequelDigest: string;
}

export type Scope = 'once' | '15m' | 'project' | 'always';
export type Channel = 'window' | 'tray' | 'notification' | 'terminal';

/** Who acts, and from where. */
export interface Actor {
  readonly by: string;
  readonly via: Channel;
}

export type Answer =
  | { readonly decision: 'allow'; readonly scope: Scope }
  | { readonly decision: 'deny'; readonly note?: string };

/** A person's decision, as the log keeps it. */
export interface Ruling extends Actor {
  /** The approval in which it was made. */
  readonly id: string;
  readonly decision: Answer['decision'];
  readonly scope?: Scope;
  readonly note?: string;
  /** ISO 8601. */
  readonly time: string;
  /** The standing grant that it made. */
  readonly grant?: string;
}

export function describePetition({ agent, server, method, tool }: Petition): string {
  return `${tool ?? method} on ${server} for ${agent}`;
}
