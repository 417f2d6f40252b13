import type { NetworkClient } from '../../platform/network/network.js';
import type { TlsFiles } from '../../platform/network/tls.js';
import type { PolicyIdentity } from '../../policy/facts.js';

/** All that a service is told of one message, with secrets masked. */
export interface DecisionQuery {
  /** The part of `identity` by which the service knows the user. */
  readonly subject: string;
  readonly identity: PolicyIdentity;
  readonly agent: string;
  readonly isAgentVerified: boolean;
  readonly project?: string;
  readonly server: string;
  readonly from: 'agent' | 'server';
  readonly method: string;
  /** What the message is about, if that is more than the server. */
  readonly target?: { readonly type: 'tool' | 'prompt' | 'resource'; readonly id: string };
  /** Those that the service is to see, as JSON text, so that numbers keep their digits. */
  readonly arguments?: string;
}

export interface ServiceDecision {
  readonly isAllowed: boolean;
  /** The service's own words for a refusal. */
  readonly reason?: string;
}

/** Where and how to send one query to a decision service. */
export interface DecisionEndpoint {
  readonly network: NetworkClient;
  readonly url: URL;
  /** With lower-case names. */
  readonly headers: Readonly<Record<string, string>>;
  readonly tls?: TlsFiles;
  readonly signal: AbortSignal;
}

/** Sends a query in one protocol. Without a clear yes or no it throws, with a clause such as "it answered…". */
export type DecisionAdapter = (
  query: DecisionQuery,
  route: DecisionEndpoint,
) => Promise<ServiceDecision>;

/** The query cannot be sent because of this call or this user. That says nothing of the service's health. */
export class UnsendableQueryError extends Error {}
