/** The request that opens a connection, in either era, whichever the agent's own is in. */
import { stringsAt } from '../../platform/json/values.js';
import { profilesToRequest, type ProfileSettings } from '../../profiles/agreement.js';
import { objectOf, readJson, removeJson } from '../wire/json-text.js';
import { createRequest, edit, type Request } from '../wire/message.js';
import { LATEST_SESSION_REVISION } from '../wire/revisions.js';
import {
  DISCOVER,
  identityOf,
  isStateless,
  META,
  paramsOnBehalfOf,
  TASKS_EXTENSION,
} from '../wire/stateless.js';

const UNKNOWN_CLIENT = '{"name":"unknown","version":"0"}';

export function asDiscover(opener: Request): Request {
  if (opener.method === DISCOVER) {
    return opener;
  }
  return keepProfiles(opener, createRequest(DISCOVER, paramsOnBehalfOf(opener)));
}

export function asInitialize(opener: Request): Request {
  if (!isStateless(opener)) {
    return opener;
  }
  const identity = new Map(identityOf(opener));
  const capabilities = identity.get(META.capabilities) ?? '{}';
  const params = objectOf([
    ['protocolVersion', JSON.stringify(LATEST_SESSION_REVISION)],
    ['capabilities', removeJson(capabilities, ['extensions', TASKS_EXTENSION])],
    ['clientInfo', identity.get(META.clientInfo) ?? UNKNOWN_CLIENT],
  ]);
  return keepProfiles(opener, createRequest('initialize', params));
}

export function withProfiles(request: Request, settings: ProfileSettings): Request {
  if (settings.required.length + settings.preferred.length === 0) {
    return request;
  }
  const requested = profilesToRequest(settings, stringsAt(request.params, 'requestedProfiles'));
  return edit(request, ['params', 'requestedProfiles'], JSON.stringify(requested));
}

function keepProfiles(from: Request, to: Request): Request {
  const path = ['params', 'requestedProfiles'];
  return edit(to, path, readJson(from.text, path));
}
