/** Rewrites a stateless server's answers for an agent that has a session. */
import { toJsonObject, readJsonAt, removeJsonAt } from '../../../platform/json/json-text.js';
import { arrayAt, isObject, objectAt, stringAt } from '../../../platform/json/values.js';
import {
  editMessage,
  withMessageId,
  withoutKeys,
  type McpRequest,
  type McpResponse,
} from '../../wire/message.js';
import { listItemsOf, withListItems } from '../../wire/pages.js';
import { negotiateRevision } from '../../wire/revisions.js';
import { META_KEYS, TASKS_EXTENSION } from '../../wire/stateless.js';
import type { CompletedHandshake } from '../handshake.js';

export function toInitializeResult(
  request: McpRequest,
  { response: handshakeResult, server }: CompletedHandshake,
): McpResponse {
  const revision = negotiateRevision(stringAt(request.params, 'protocolVersion'));
  const serverInfo =
    readJsonAt(handshakeResult.text, ['result', '_meta', META_KEYS.serverInfo]) ??
    JSON.stringify({ name: server, version: '0' });
  let result = withoutKeys(
    handshakeResult,
    ['result'],
    ['resultType', 'supportedVersions', 'ttlMs', 'cacheScope'],
  );
  result = editMessage(
    result,
    ['result', 'capabilities', 'extensions', TASKS_EXTENSION],
    undefined,
  );
  result = editMessage(result, ['result', 'protocolVersion'], JSON.stringify(revision));
  return withMessageId(editMessage(result, ['result', 'serverInfo'], serverInfo), request.id);
}

export function toStatefulResult({ method }: McpRequest, response: McpResponse): McpResponse {
  const isComplete = response.result.resultType === 'complete';
  const plain = isComplete ? editMessage(response, ['result', 'resultType'], undefined) : response;
  if (method === 'tools/list') {
    return withObjectSchemas(plain);
  }
  return method === 'tools/call' ? withObjectOutput(plain) : plain;
}

/** Up to 2025-11-25 an `outputSchema` must be of an object, or clients reject the whole list. */
function withObjectSchemas(list: McpResponse): McpResponse {
  const fits = arrayAt(list.result, 'tools').map((tool) => {
    const { outputSchema } = objectAt(tool);
    return outputSchema === undefined || stringAt(outputSchema, 'type') === 'object';
  });
  if (fits.every(Boolean)) {
    return list;
  }
  const tools = listItemsOf(list, 'tools').map((tool, index) =>
    fits[index] ? tool : removeJsonAt(tool, ['outputSchema']),
  );
  return withListItems(list, 'tools', tools);
}

/** Wraps non-object `structuredContent` in `{ result }`, as the SDK's servers do. */
function withObjectOutput(response: McpResponse): McpResponse {
  const { structuredContent } = response.result;
  if (structuredContent === undefined || isObject(structuredContent)) {
    return response;
  }
  const path = ['result', 'structuredContent'];
  return editMessage(
    response,
    path,
    toJsonObject([['result', readJsonAt(response.text, path) ?? 'null']]),
  );
}
