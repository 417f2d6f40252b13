import { VERSION } from '../../platform/home/version.js';
import {
  jsonEntries,
  toJsonObject,
  readJsonAt,
  writeJsonAt,
} from '../../platform/json/json-text.js';
import { stringAt } from '../../platform/json/values.js';
import { createResult, type McpRequest, type McpResponse } from '../wire/message.js';
import { negotiateRevision } from '../wire/revisions.js';
import { isStatelessMessage, META_KEYS, STATELESS_REVISION } from '../wire/stateless.js';
import type { Backend } from './backend.js';
import { serverNamePrefix } from './names.js';

const SERVER_INFO = JSON.stringify({ name: 'mcp-firewall', version: VERSION });

/** A server may come up, or be added, at any time, so these are offered whatever is there now. */
const CAPABILITIES = JSON.stringify({
  tools: { listChanged: true },
  prompts: { listChanged: true },
  resources: { listChanged: true, subscribe: true },
  completions: {},
  logging: {},
});

/** Members of a greeting that speak of one server, and would not be true of all. */
const OF_ONE_SERVER = new Set([
  '_meta',
  'resultType',
  'ttlMs',
  'cacheScope',
  'protocolVersion',
  'supportedVersions',
  'serverInfo',
  'instructions',
  'profiles',
  'profile',
]);

/** The answer to a handshake with all servers, from those that have answered theirs. */
export function mergeHandshakeResults(
  request: McpRequest,
  members: readonly Backend[],
): McpResponse {
  const offered = members
    .map(({ handshakeResult: greeting }) =>
      jsonEntries(readJsonAt(greeting?.text ?? '{}', ['result'])),
    )
    .map((entries) => toJsonObject(entries.filter(([key]) => !OF_ONE_SERVER.has(key))))
    .reduce(mergeObjects, toJsonObject([['capabilities', CAPABILITIES]]));
  const instructions = members.flatMap(({ name, handshakeResult: greeting }) => {
    const text = stringAt(greeting?.result, 'instructions');
    return text ? `## ${name} (its tools start with "${serverNamePrefix(name)}")\n\n${text}` : [];
  });
  const revision = negotiateRevision(stringAt(request.params, 'protocolVersion'));
  const identity: [string, string][] = isStatelessMessage(request)
    ? [
        ['supportedVersions', JSON.stringify([STATELESS_REVISION])],
        ['_meta', toJsonObject([[META_KEYS.serverInfo, SERVER_INFO]])],
      ]
    : [
        ['protocolVersion', JSON.stringify(revision)],
        ['serverInfo', SERVER_INFO],
      ];
  const result = toJsonObject([...identity, ...jsonEntries(offered)]);
  return createResult(
    request.id,
    instructions.length > 0
      ? writeJsonAt(result, ['instructions'], JSON.stringify(instructions.join('\n\n')))
      : result,
  );
}

/** Where both have a value that is not an object, the first stands. */
function mergeObjects(first: string, second: string): string {
  if (!first.startsWith('{')) {
    return first;
  }
  const merged = new Map(jsonEntries(first));
  for (const [key, value] of jsonEntries(second)) {
    const known = merged.get(key);
    merged.set(key, known === undefined ? value : mergeObjects(known, value));
  }
  return toJsonObject(merged);
}
