/** Rewrites the messages between a stateless agent and an older server. */
import { errorCodeOf, RefusalError } from '../../../enforcement/refusal.js';
import { toJsonObject, readJsonAt, removeJsonAt } from '../../../platform/json/json-text.js';
import { objectAt, stringAt } from '../../../platform/json/values.js';
import { URL_ELICITATION_REQUIRED, urlElicitationsOf } from '../../wire/input-requests.js';
import {
  createResult,
  editMessage,
  withoutKeys,
  type McpRequest,
  type McpResponse,
} from '../../wire/message.js';
import { allowsInputRequired, META_KEYS, STATELESS_REVISION } from '../../wire/stateless.js';

const RESOURCE_NOT_FOUND = -32002;
const URL_KEY = 'mcp-firewall-url-';

export function toDiscoverResult(handshakeResult: McpResponse): McpResponse {
  const serverInfo = readJsonAt(handshakeResult.text, ['result', 'serverInfo']);
  let discovery = withoutKeys(handshakeResult, ['result'], ['protocolVersion', 'serverInfo']);
  discovery = editMessage(discovery, ['result', 'capabilities', 'tasks'], undefined);
  discovery = editMessage(discovery, ['result', '_meta', META_KEYS.serverInfo], serverInfo);
  return editMessage(
    discovery,
    ['result', 'supportedVersions'],
    JSON.stringify([STATELESS_REVISION]),
  );
}

/** Removes the stateless `_meta` keys, which would switch a dual-revision server to 2026-07-28. */
export function withoutStatelessMeta(request: McpRequest): McpRequest {
  const keys = [
    META_KEYS.revision,
    META_KEYS.capabilities,
    META_KEYS.clientInfo,
    META_KEYS.logLevel,
  ];
  const plain = withoutKeys(request, ['params', '_meta'], keys);
  const isEmpty = Object.keys(objectAt(plain.params, '_meta')).length === 0;
  return isEmpty ? editMessage(plain, ['params', '_meta'], undefined) : plain;
}

/** Drops answers to URL elicitations: a stateful server expects a plain retry of the call. */
export function withoutUrlAnswers(request: McpRequest): McpRequest {
  const answers = Object.entries(objectAt(request.params, 'inputResponses')).filter(([key]) =>
    key.startsWith(URL_KEY),
  );
  if (answers.some(([, answer]) => stringAt(answer, 'action') !== 'accept')) {
    const message = 'The server needs a page to be opened first, and that was declined.';
    throw new RefusalError('invalid-params', message);
  }
  return answers.length > 0
    ? editMessage(request, ['params', 'inputResponses'], undefined)
    : request;
}

/** Translates -32002 and -32042, which MCP 2026-07-28 forbids (Error Codes). */
export function toStatelessError({ method }: McpRequest, response: McpResponse): McpResponse {
  if (response.error?.code === RESOURCE_NOT_FOUND) {
    return editMessage(response, ['error', 'code'], String(errorCodeOf('invalid-params')));
  }
  if (response.error?.code !== URL_ELICITATION_REQUIRED) {
    return response;
  }
  const inputRequests = urlElicitationsOf(response).map((params, index): [string, string] => [
    `${URL_KEY}${index}`,
    `{"method":"elicitation/create","params":${removeJsonAt(params, ['elicitationId'])}}`,
  ]);
  return inputRequests.length === 0 || !allowsInputRequired(method)
    ? editMessage(response, ['error', 'code'], String(errorCodeOf('upstream-unavailable')))
    : createResult(
        response.id,
        `{"resultType":"input_required","inputRequests":${toJsonObject(inputRequests)}}`,
      );
}
