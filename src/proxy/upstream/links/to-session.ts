/** Rewrites a stateless server's answers for an agent that has a session. */
import { arrayAt, isObject, objectAt, stringAt } from '../../../platform/json/values.js';
import { objectOf, readJson, removeJson } from '../../wire/json-text.js';
import { edit, withId, without, type Request, type Response } from '../../wire/message.js';
import { itemsOf, withItems } from '../../wire/pages.js';
import { chooseRevision } from '../../wire/revisions.js';
import { META, TASKS_EXTENSION } from '../../wire/stateless.js';
import type { Handshake } from '../handshake.js';

export function toGreeting(request: Request, { greeting, server }: Handshake): Response {
  const revision = chooseRevision(stringAt(request.params, 'protocolVersion'));
  const serverInfo =
    readJson(greeting.text, ['result', '_meta', META.serverInfo]) ??
    JSON.stringify({ name: server, version: '0' });
  let result = without(
    greeting,
    ['result'],
    ['resultType', 'supportedVersions', 'ttlMs', 'cacheScope'],
  );
  result = edit(result, ['result', 'capabilities', 'extensions', TASKS_EXTENSION], undefined);
  result = edit(result, ['result', 'protocolVersion'], JSON.stringify(revision));
  return withId(edit(result, ['result', 'serverInfo'], serverInfo), request.id);
}

export function toSessionResult({ method }: Request, response: Response): Response {
  const isComplete = response.result.resultType === 'complete';
  const plain = isComplete ? edit(response, ['result', 'resultType'], undefined) : response;
  if (method === 'tools/list') {
    return withObjectSchemas(plain);
  }
  return method === 'tools/call' ? withObjectOutput(plain) : plain;
}

/** In a session a tool's output is an object, and one other schema makes a client reject the list. */
function withObjectSchemas(list: Response): Response {
  const fits = arrayAt(list.result, 'tools').map((tool) => {
    const { outputSchema } = objectAt(tool);
    return outputSchema === undefined || stringAt(outputSchema, 'type') === 'object';
  });
  if (fits.every(Boolean)) {
    return list;
  }
  const tools = itemsOf(list, 'tools').map((tool, index) =>
    fits[index] ? tool : removeJson(tool, ['outputSchema']),
  );
  return withItems(list, 'tools', tools);
}

/** Any other value goes under `result`, where the SDK's servers put it for such a client. */
function withObjectOutput(response: Response): Response {
  const { structuredContent } = response.result;
  if (structuredContent === undefined || isObject(structuredContent)) {
    return response;
  }
  const path = ['result', 'structuredContent'];
  return edit(response, path, objectOf([['result', readJson(response.text, path) ?? 'null']]));
}
