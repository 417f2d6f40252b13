/** Builds the handshake request for either protocol variant from the agent's own request. */
import { toJsonObject, readJsonAt, removeJsonAt } from '../../platform/json/json-text.js';
import { stringsAt } from '../../platform/json/values.js';
import { profilesToRequest, type ProfileSettings } from '../profiles/negotiation.js';
import { createRequest, editMessage, type McpRequest } from '../wire/message.js';
import { LATEST_SESSION_REVISION } from '../wire/revisions.js';
import {
  DISCOVER_METHOD,
  clientMetaOf,
  isStatelessMessage,
  META_KEYS,
  statelessParamsFor,
  TASKS_EXTENSION,
} from '../wire/stateless.js';

const UNKNOWN_CLIENT = '{"name":"unknown","version":"0"}';

export function toDiscoverRequest(agentRequest: McpRequest): McpRequest {
  if (agentRequest.method === DISCOVER_METHOD) {
    return agentRequest;
  }
  return keepProfiles(
    agentRequest,
    createRequest(DISCOVER_METHOD, statelessParamsFor(agentRequest)),
  );
}

export function toInitializeRequest(agentRequest: McpRequest): McpRequest {
  if (!isStatelessMessage(agentRequest)) {
    return agentRequest;
  }
  const identity = new Map(clientMetaOf(agentRequest));
  const capabilities = identity.get(META_KEYS.capabilities) ?? '{}';
  const params = toJsonObject([
    ['protocolVersion', JSON.stringify(LATEST_SESSION_REVISION)],
    ['capabilities', removeJsonAt(capabilities, ['extensions', TASKS_EXTENSION])],
    ['clientInfo', identity.get(META_KEYS.clientInfo) ?? UNKNOWN_CLIENT],
  ]);
  return keepProfiles(agentRequest, createRequest('initialize', params));
}

export function withRequestedProfiles(request: McpRequest, settings: ProfileSettings): McpRequest {
  if (settings.required.length + settings.preferred.length === 0) {
    return request;
  }
  const requested = profilesToRequest(settings, stringsAt(request.params, 'requestedProfiles'));
  return editMessage(request, ['params', 'requestedProfiles'], JSON.stringify(requested));
}

function keepProfiles(from: McpRequest, to: McpRequest): McpRequest {
  const path = ['params', 'requestedProfiles'];
  return editMessage(to, path, readJsonAt(from.text, path));
}
