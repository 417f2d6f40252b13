import type { DecisionServiceConfig } from '../../config/decisions-schema.js';
import type { Redactor } from '../../credentials/redaction/redactor.js';
import { jsonEntries, mapJsonStrings, toJsonObject } from '../../platform/json/json-text.js';
import type { NetworkClient } from '../../platform/network/network.js';
import type { TlsFiles } from '../../platform/network/tls.js';
import { identityFieldOf } from '../../policy/claims.js';
import { coerceToText } from '../../policy/directory/compare.js';
import type { PolicyIdentity } from '../../policy/facts.js';
import { findKeysDifferingInCase } from '../key-case.js';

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

export interface ExternalDecision {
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
) => Promise<ExternalDecision>;

/** The query cannot be sent because of this call or this user. That says nothing of the service's health. */
export class UnsendableQueryError extends Error {}

/** Cuts what is known of a message down to what one service is to be told. */

/** A message with all its arguments, which are not masked yet. */
export type UnmaskedDecisionQuery = Omit<DecisionQuery, 'subject'>;

export function toDecisionQuery(
  request: UnmaskedDecisionQuery,
  service: DecisionServiceConfig,
  redactor: Redactor,
): DecisionQuery {
  const shared = share(request.arguments, service.arguments);
  // A part of them could look harmless when the whole is not.
  if (shared !== undefined && Buffer.byteLength(shared) > service.max_argument_bytes) {
    throw new UnsendableQueryError(
      `the arguments are larger than its max_argument_bytes, ${service.max_argument_bytes}`,
    );
  }
  const maskNarrowly = redactor.narrowMasker();
  const mask = (text: string): string => {
    // A user's config can make a secret of any word, such as one that the service would refuse.
    if (redactor.knowsSecretIn(text)) {
      throw new UnsendableQueryError(
        'the call holds a value that the firewall keeps secret, which must not be sent, and masking it could change the decision',
      );
    }
    return maskNarrowly(text);
  };
  const { identity, agent, method, target } = request;
  return {
    ...request,
    subject: subjectOf(identity, service.subject),
    agent: mask(agent),
    method: mask(method),
    target: target && { ...target, id: mask(target.id) },
    arguments: shared && mapJsonStrings(shared, mask),
  };
}

function subjectOf(identity: PolicyIdentity, part: string): string {
  const subject = coerceToText(identityFieldOf(identity, part));
  if (!subject) {
    throw new UnsendableQueryError(
      `it identifies users by their ${part}, and this user's identity has none`,
    );
  }
  return subject;
}

function share(json = '{}', wanted: DecisionServiceConfig['arguments']): string | undefined {
  if (wanted === 'none') {
    return undefined;
  }
  const entries = jsonEntries(json);
  if (wanted === 'all') {
    refuseTwin(findKeysDifferingInCase(Object.fromEntries(entries), []));
    return json;
  }
  if (!json.startsWith('{') && json !== 'null') {
    throw new UnsendableQueryError('the arguments are not an object');
  }
  entries.forEach(([name]) => refuseTwin(findKeysDifferingInCase({ [name]: null }, wanted)));
  return toJsonObject(entries.filter(([name]) => wanted.includes(name)));
}

/** The server may read `Path` as `path`, and the service would have judged another value, or none. */
function refuseTwin(twin: string | undefined): void {
  if (twin !== undefined) {
    throw new UnsendableQueryError(twin);
  }
}
