import type { ServerConfig } from '../../config/schema.js';
import {
  agreeOnProfiles,
  checkDeclarations,
  ProfileError,
  profilesToProve,
  profilesToRequest,
  type Declaration,
} from '../../profiles/agreement.js';
import { discoverProfiles } from '../../profiles/discovery.js';
import type { Peer } from '../endpoint.js';
import { onAbort } from '../rpc/cancellation.js';
import { edit, stringAt, stringsAt, type Request, type Response } from '../wire/message.js';
import type { Invalid } from '../wire/parse.js';
import { messageOf, quote, Refusal } from '../wire/refusal.js';
import { isRevision } from '../wire/revisions.js';
import { ServerConnection } from './connection.js';
import type { Route } from './dialer.js';
import { HandshakeRejected, ServerFailure } from './failure.js';
import type { Handshake } from './link.js';

export interface HandshakeOptions {
  readonly server: ServerConfig;
  readonly route: Route;
  /** The agent's request that opens the connection. */
  readonly opener: Request;
  readonly agent: Peer;
  readonly onInvalid: (invalid: Invalid) => void;
  /** Aborted, with a refusal as its reason, when the attempt is given up. */
  readonly signal: AbortSignal;
}

/**
 * Connects and checks the server's profiles. A server that fails the check is sent nothing
 * further. The connection stays held until the caller has recorded the handshake and agrees.
 */
export async function shakeHands(options: HandshakeOptions): Promise<Handshake> {
  const { server, route, opener, agent, onInvalid, signal } = options;
  let connection: ServerConnection | undefined;
  const stopListening = onAbort(signal, () => connection?.close(Refusal.from(signal.reason)));
  try {
    const declarations = await lookUpDeclarations(server, route);
    signal.throwIfAborted();
    connection = new ServerConnection({
      server: server.name,
      agent,
      isHeld: profilesToProve(server.profiles).length > 0,
      openTransport: route.openTransport,
      onInvalid,
    });
    const call = { signal: new AbortController().signal, agent };
    const greeting = await connection.request(requestProfiles(server, opener), call);
    const revision = revisionOf(server, greeting);
    const answer = { result: greeting.result, revision, declarations };
    return { connection, greeting, revision, profiles: agreeOnProfiles(server.profiles, answer) };
  } catch (error) {
    const refusal = explain(server, signal.aborted ? signal.reason : error);
    connection?.close(refusal);
    throw refusal;
  } finally {
    stopListening();
  }
}

async function lookUpDeclarations(
  { profiles }: ServerConfig,
  { site }: Route,
): Promise<Declaration[] | undefined> {
  const toProve = profilesToProve(profiles);
  if (!site || toProve.length === 0) {
    return undefined;
  }
  const declarations = await discoverProfiles(site.url, site.fetchText).catch((error: unknown) => {
    const why = `its well-known document could not be read, as ${messageOf(error)}`;
    throw error instanceof Refusal ? error : new ProfileError(toProve, why);
  });
  if (declarations) {
    checkDeclarations(profiles, declarations);
  }
  return declarations;
}

function requestProfiles({ profiles }: ServerConfig, request: Request): Request {
  if (profiles.required.length + profiles.preferred.length === 0) {
    return request;
  }
  const requested = profilesToRequest(profiles, stringsAt(request.params, 'requestedProfiles'));
  return edit(request, ['params', 'requestedProfiles'], JSON.stringify(requested));
}

function revisionOf(server: ServerConfig, greeting: Response): string {
  if (greeting.error) {
    throw new HandshakeRejected(server.name, greeting);
  }
  const revision = stringAt(greeting.result, 'protocolVersion');
  if (!isRevision(revision)) {
    throw new ServerFailure(server.name, 'answered the handshake without a protocol version');
  }
  return revision;
}

function explain(server: ServerConfig, error: unknown): Refusal {
  const toProve = profilesToProve(server.profiles);
  // The proposal has a server reject a handshake that asks for none of its profiles.
  if (error instanceof HandshakeRejected && toProve.length > 0) {
    const said = quote(stringAt(error.response.error, 'message') ?? '');
    return explain(server, new ProfileError(toProve, `it rejected the handshake with ${said}`));
  }
  if (error instanceof ProfileError) {
    const fix = 'Use a server that supports it, or ask whoever requires it to attest this one.';
    return new Refusal('profile-missing', `Server "${server.name}" ${error.message}. ${fix}`);
  }
  return Refusal.from(error);
}
