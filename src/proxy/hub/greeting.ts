import { VERSION } from '../../home/version.js';
import { stringAt } from '../../platform/json/values.js';
import { entriesOf, objectOf, readJson, writeJson } from '../wire/json-text.js';
import { createResult, type Request, type Response } from '../wire/message.js';
import { chooseRevision } from '../wire/revisions.js';
import { isStateless, META, STATELESS_REVISION } from '../wire/stateless.js';
import type { Member } from './member.js';
import { prefixOf } from './names.js';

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
export function mergeGreetings(request: Request, members: readonly Member[]): Response {
  const offered = members
    .map(({ greeting }) => entriesOf(readJson(greeting?.text ?? '{}', ['result'])))
    .map((entries) => objectOf(entries.filter(([key]) => !OF_ONE_SERVER.has(key))))
    .reduce(mergeObjects, objectOf([['capabilities', CAPABILITIES]]));
  const instructions = members.flatMap(({ name, greeting }) => {
    const text = stringAt(greeting?.result, 'instructions');
    return text ? `## ${name} (its tools start with "${prefixOf(name)}")\n\n${text}` : [];
  });
  const revision = chooseRevision(stringAt(request.params, 'protocolVersion'));
  const identity: [string, string][] = isStateless(request)
    ? [
        ['supportedVersions', JSON.stringify([STATELESS_REVISION])],
        ['_meta', objectOf([[META.serverInfo, SERVER_INFO]])],
      ]
    : [
        ['protocolVersion', JSON.stringify(revision)],
        ['serverInfo', SERVER_INFO],
      ];
  const result = objectOf([...identity, ...entriesOf(offered)]);
  return createResult(
    request.id,
    instructions.length > 0
      ? writeJson(result, ['instructions'], JSON.stringify(instructions.join('\n\n')))
      : result,
  );
}

/** Where both have a value that is not an object, the first stands. */
function mergeObjects(first: string, second: string): string {
  if (!first.startsWith('{')) {
    return first;
  }
  const merged = new Map(entriesOf(first));
  for (const [key, value] of entriesOf(second)) {
    const known = merged.get(key);
    merged.set(key, known === undefined ? value : mergeObjects(known, value));
  }
  return objectOf(merged);
}
