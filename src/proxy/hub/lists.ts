import { arrayAt, stringAt } from '../../platform/json/values.js';
import { arrayOf, entriesOf, objectOf, readJson, writeJson } from '../wire/json-text.js';
import { createResult, type Response } from '../wire/message.js';
import { itemsOf } from '../wire/pages.js';
import { aliasOf, publicName, splitAlias } from './names.js';

export interface ListKind {
  readonly method: string;
  /** The member of the result that holds the items. */
  readonly key: string;
  /** The member of an item that identifies it. */
  readonly field: string;
  readonly capability: string;
  /** The notification that announces a change. */
  readonly changed?: string;
}

function listOf(capability: string, method: string, key: string, field: string): ListKind {
  return { capability, method, key, field, changed: `notifications/${capability}/list_changed` };
}

export const TOOLS = listOf('tools', 'tools/list', 'tools', 'name');
export const PROMPTS = listOf('prompts', 'prompts/list', 'prompts', 'name');
export const RESOURCES = listOf('resources', 'resources/list', 'resources', 'uri');
export const TEMPLATES = listOf(
  'resources',
  'resources/templates/list',
  'resourceTemplates',
  'uriTemplate',
);
const TASKS: ListKind = {
  capability: 'tasks',
  method: 'tasks/list',
  key: 'tasks',
  field: 'taskId',
};

export const LISTS = new Map(
  [TOOLS, PROMPTS, RESOURCES, TEMPLATES, TASKS].map((kind) => [kind.method, kind]),
);

/** What identifies each item of a server's list. */
export function identifiers(kind: ListKind, list: Response | undefined): string[] {
  return arrayAt(list?.result, kind.key).map((item) => stringAt(item, kind.field) ?? '');
}

/**
 * One list of all servers' items, each as its server wrote it but for its name. `lists` has an
 * entry for every server, in the order of the config.
 */
export function mergeLists(
  kind: ListKind,
  id: string,
  lists: ReadonlyMap<string, Response | undefined>,
  onCollision: (name: string) => void,
): Response {
  const servers = [...lists.keys()];
  const owners = new Map<string, string>();
  const items: string[] = [];
  const members = new Map<string, string>();
  for (const [server, list] of lists) {
    const texts = list ? itemsOf(list, kind.key) : [];
    identifiers(kind, list).forEach((name, index) => {
      // A client would reject the whole list for one item that has no name.
      if (name === '') {
        return;
      }
      const isTaken = (owners.get(name) ?? server) !== server || splitAlias(name) !== undefined;
      const uri = isTaken ? aliasOf({ server, name }) : name;
      const shown = kind.field === 'name' ? publicName({ server, name }, servers) : uri;
      const text = texts[index] ?? '{}';
      if (owners.has(shown) && kind.field === 'name') {
        onCollision(shown);
      } else {
        owners.set(shown, server);
        items.push(shown === name ? text : writeJson(text, [kind.field], JSON.stringify(shown)));
      }
    });
    for (const [key, value] of entriesOf(readJson(list?.text ?? '{}', ['result']))) {
      members.set(key, members.get(key) ?? value);
    }
  }
  // One server's say on caching cannot speak for the rest.
  members.delete('ttlMs');
  members.delete('cacheScope');
  return createResult(id, objectOf(members.set(kind.key, arrayOf(items))));
}
