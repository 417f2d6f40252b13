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

/** Always advertised, because a server that has them may start or be added later. */
const CAPABILITIES = JSON.stringify({
  tools: { listChanged: true },
  prompts: { listChanged: true },
  resources: { listChanged: true, subscribe: true },
  completions: {},
  logging: {},
});

/** Handshake fields that describe a single server, and are left out of the merged result. */
const PER_SERVER_FIELDS = new Set([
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

/** Builds the aggregate endpoint's handshake result from the backends that have answered. */
export function mergeHandshakeResults(
  request: McpRequest,
  backends: readonly Backend[],
): McpResponse {
  const offered = backends
    .map(({ handshakeResult }) =>
      jsonEntries(readJsonAt(handshakeResult?.text ?? '{}', ['result'])),
    )
    .map((entries) => toJsonObject(entries.filter(([key]) => !PER_SERVER_FIELDS.has(key))))
    .reduce(mergeObjects, toJsonObject([['capabilities', CAPABILITIES]]));
  const instructions = backends.flatMap(({ name, handshakeResult }) => {
    const text = stringAt(handshakeResult?.result, 'instructions');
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

/** Merges two JSON objects recursively. If both have a non-object value, the first wins. */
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
