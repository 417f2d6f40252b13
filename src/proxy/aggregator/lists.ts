import {
  jsonEntries,
  readJsonAt,
  toJsonArray,
  toJsonObject,
  writeJsonAt,
} from '../../platform/json/json-text.js';
import { arrayAt, stringAt } from '../../platform/json/values.js';
import { createResponse, type McpResponse } from '../wire/message.js';
import { listItemsOf } from '../wire/pages.js';
import {
  toServerPrefixedName,
  aggregatorResourceUri,
  splitAggregatorResourceUri,
} from './names.js';

export interface McpListKind {
  readonly method: string;
  /** The member of the result that holds the items. */
  readonly key: string;
  /** The member of an item that identifies it. */
  readonly field: string;
  readonly capability: string;
  /** The notification that announces a change. */
  readonly changed?: string;
}

function listOf(capability: string, key: string, field: string): McpListKind {
  const changed = `notifications/${capability}/list_changed`;
  return { capability, method: `${capability}/list`, key, field, changed };
}

export const TOOL_LIST = listOf('tools', 'tools', 'name');
export const PROMPT_LIST = listOf('prompts', 'prompts', 'name');
export const RESOURCE_LIST = listOf('resources', 'resources', 'uri');
export const RESOURCE_TEMPLATE_LIST = {
  ...listOf('resources', 'resourceTemplates', 'uriTemplate'),
  method: 'resources/templates/list',
};
const TASKS = { ...listOf('tasks', 'tasks', 'taskId'), changed: undefined };

export const LIST_KINDS_BY_METHOD = new Map<string, McpListKind>(
  [TOOL_LIST, PROMPT_LIST, RESOURCE_LIST, RESOURCE_TEMPLATE_LIST, TASKS].map((kind) => [
    kind.method,
    kind,
  ]),
);

/** What identifies each item of a server's list. */
export function listItemNames(kind: McpListKind, list: McpResponse | undefined): string[] {
  return arrayAt(list?.result, kind.key).map((item) => stringAt(item, kind.field) ?? '');
}

/**
 * Merges the servers' lists, changing only each item's name. `lists` has an entry for every server,
 * in config order.
 */
export function mergeBackendLists(
  kind: McpListKind,
  id: string,
  lists: ReadonlyMap<string, McpResponse | undefined>,
  onCollision: (name: string) => void,
): McpResponse {
  const servers = [...lists.keys()];
  const owners = new Map<string, string>();
  const items: string[] = [];
  const fields = new Map<string, string>();
  for (const [server, list] of lists) {
    const texts = list ? listItemsOf(list, kind.key) : [];
    listItemNames(kind, list).forEach((name, index) => {
      // A client would reject the whole list for one item that has no name.
      if (name === '') {
        return;
      }
      const isTaken =
        (owners.get(name) ?? server) !== server || splitAggregatorResourceUri(name) !== undefined;
      const uri = isTaken ? aggregatorResourceUri({ server, name }) : name;
      const shown = kind.field === 'name' ? toServerPrefixedName({ server, name }, servers) : uri;
      const text = texts[index] ?? '{}';
      if (owners.has(shown) && kind.field === 'name') {
        onCollision(shown);
      } else {
        owners.set(shown, server);
        items.push(shown === name ? text : writeJsonAt(text, [kind.field], JSON.stringify(shown)));
      }
    });
    for (const [key, value] of jsonEntries(readJsonAt(list?.text ?? '{}', ['result']))) {
      fields.set(key, fields.get(key) ?? value);
    }
  }
  // One server's caching hints do not apply to the merged list.
  fields.delete('ttlMs');
  fields.delete('cacheScope');
  return createResponse(id, toJsonObject(fields.set(kind.key, toJsonArray(items))));
}
