/** Rewrites the messages between a stateless agent and an older server. */
import { codeOf, Refusal } from '../../../enforcement/refusal.js';
import { objectAt, stringAt } from '../../../platform/json/values.js';
import { URL_ELICITATION_REQUIRED, urlElicitationsOf } from '../../wire/input-requests.js';
import { objectOf, readJson, removeJson } from '../../wire/json-text.js';
import { createResult, edit, without, type Request, type Response } from '../../wire/message.js';
import { canAskForInput, META, STATELESS_REVISION } from '../../wire/stateless.js';

const RESOURCE_NOT_FOUND = -32002;
const URL_KEY = 'mcp-firewall-url-';

export function toDiscovery(greeting: Response): Response {
  const serverInfo = readJson(greeting.text, ['result', 'serverInfo']);
  let discovery = without(greeting, ['result'], ['protocolVersion', 'serverInfo']);
  discovery = edit(discovery, ['result', 'capabilities', 'tasks'], undefined);
  discovery = edit(discovery, ['result', '_meta', META.serverInfo], serverInfo);
  return edit(discovery, ['result', 'supportedVersions'], JSON.stringify([STATELESS_REVISION]));
}

/** A server that knows both eras would take these entries for a switch to the other. */
export function withoutIdentity(request: Request): Request {
  const keys = [META.revision, META.capabilities, META.clientInfo, META.logLevel];
  const plain = without(request, ['params', '_meta'], keys);
  const isEmpty = Object.keys(objectAt(plain.params, '_meta')).length === 0;
  return isEmpty ? edit(plain, ['params', '_meta'], undefined) : plain;
}

/** An older server learns elsewhere that a page was visited, and expects the call once more. */
export function withoutUrlAnswers(request: Request): Request {
  const answers = Object.entries(objectAt(request.params, 'inputResponses')).filter(([key]) =>
    key.startsWith(URL_KEY),
  );
  if (answers.some(([, answer]) => stringAt(answer, 'action') !== 'accept')) {
    const message = 'The server needs a page to be opened first, and that was declined.';
    throw new Refusal('invalid-params', message);
  }
  return answers.length > 0 ? edit(request, ['params', 'inputResponses'], undefined) : request;
}

/** The stateless revision forbids two of the older codes. */
export function translateError({ method }: Request, response: Response): Response {
  if (response.error?.code === RESOURCE_NOT_FOUND) {
    return edit(response, ['error', 'code'], String(codeOf('invalid-params')));
  }
  if (response.error?.code !== URL_ELICITATION_REQUIRED) {
    return response;
  }
  const inputRequests = urlElicitationsOf(response).map((params, index): [string, string] => [
    `${URL_KEY}${index}`,
    `{"method":"elicitation/create","params":${removeJson(params, ['elicitationId'])}}`,
  ]);
  return inputRequests.length === 0 || !canAskForInput(method)
    ? edit(response, ['error', 'code'], String(codeOf('upstream-unavailable')))
    : createResult(
        response.id,
        `{"resultType":"input_required","inputRequests":${objectOf(inputRequests)}}`,
      );
}
