/**
 * Envoy's external authorization over gRPC. The service is shown the message as an HTTP request.
 * The field numbers are those of `external_auth.proto` and `attribute_context.proto`, version 3.
 */
import { randomUUID } from 'node:crypto';
import { ProtobufReader, ProtobufWriter } from '../../../platform/network/protobuf.js';
import type { DecisionAdapter, ExternalDecision, DecisionQuery } from '../adapter.js';

const CHECK = '/envoy.service.auth.v3.Authorization/Check';

const CHECK_REQUEST = { attributes: 1 };
const ATTRIBUTES = { source: 1, destination: 2, request: 4 };
const PEER = { service: 2, principal: 4 };
const REQUEST = { time: 1, http: 2 };
const TIMESTAMP = { seconds: 1 };
const HTTP = { id: 1, method: 2, headers: 3, path: 4, host: 5, scheme: 6, size: 9, body: 11 };
const MAP_ENTRY = { key: 1, value: 2 };
const CHECK_RESPONSE = { status: 1, denied: 2, error: 5 };
const STATUS = { code: 1, message: 2 };
const DENIED = { body: 3 };

export const queryDecisionService: DecisionAdapter = async (query, { network, url, ...route }) => {
  const message = checkRequestOf(query);
  const reply = await network.callGrpc(new URL(CHECK, url), { ...route, message });
  return answerIn(new ProtobufReader(reply));
};

function checkRequestOf(query: DecisionQuery): Uint8Array {
  const writeAttributes = (attributes: ProtobufWriter): unknown =>
    attributes
      .message(ATTRIBUTES.source, (peer) => peer.text(PEER.principal, query.subject))
      .message(ATTRIBUTES.destination, (peer) => peer.text(PEER.service, query.server))
      .message(ATTRIBUTES.request, (request) =>
        request
          .message(REQUEST.time, (time) =>
            time.integer(TIMESTAMP.seconds, Math.floor(Date.now() / 1000)),
          )
          .message(REQUEST.http, (http) => writeHttp(http, query)),
      );
  return new ProtobufWriter().message(CHECK_REQUEST.attributes, writeAttributes).finish();
}

/** What an agent chose stays out of the path, which services take apart and tidy. */
function writeHttp(http: ProtobufWriter, query: DecisionQuery): void {
  const headers = Object.entries(headersOf(query)).filter(([, value]) => value !== undefined);
  http
    .text(HTTP.id, randomUUID())
    .text(HTTP.method, 'POST')
    .repeated(HTTP.headers, headers, (entry, [name, value]) =>
      entry.text(MAP_ENTRY.key, name).text(MAP_ENTRY.value, value),
    )
    .text(HTTP.path, `/mcp/${query.server}`)
    .text(HTTP.host, 'mcp-firewall')
    .text(HTTP.scheme, 'http')
    .integer(HTTP.size, Buffer.byteLength(query.arguments ?? ''))
    .text(HTTP.body, query.arguments);
}

function headersOf({ identity, ...query }: DecisionQuery): Record<string, string | undefined> {
  return {
    'content-type': 'application/json',
    // SGNL's adapter for Envoy looks for this one.
    principal: query.subject,
    'mcp-email': identity.email,
    'mcp-user': identity.user,
    'mcp-groups': JSON.stringify(identity.groups),
    'mcp-claims': JSON.stringify(identity.claims),
    'mcp-agent': query.agent,
    'mcp-agent-verified': String(query.isAgentVerified),
    'mcp-project': query.project,
    'mcp-server': query.server,
    'mcp-from': query.from,
    'mcp-method': query.method,
    'mcp-name': query.target?.id,
  };
}

/** Envoy takes an empty reply for a yes. Here a service has to say so. */
function answerIn(response: ProtobufReader): ExternalDecision {
  const status = response.message(CHECK_RESPONSE.status);
  const denied = response.message(CHECK_RESPONSE.denied);
  if (!status) {
    throw new Error('its reply holds no decision');
  }
  if (response.message(CHECK_RESPONSE.error)) {
    throw new Error('it reported an error of its own');
  }
  if (status.integer(STATUS.code) !== 0) {
    return { isAllowed: false, reason: denied?.text(DENIED.body) || status.text(STATUS.message) };
  }
  if (denied) {
    throw new Error('its reply both allows and denies');
  }
  return { isAllowed: true };
}
