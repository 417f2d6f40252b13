import { RefusalError } from '../../enforcement/refusal.js';
import { toJsonArray, jsonElements, readJsonAt } from '../../platform/json/json-text.js';
import { arrayAt } from '../../platform/json/values.js';
import {
  editMessage,
  newRequestId,
  withMessageId,
  type McpRequest,
  type McpResponse,
} from './message.js';

const MAX_PAGES = 1000;

/** The text of each item of a list result, such as its `tools`. */
export function listItemsOf(response: McpResponse, key: string): string[] {
  return jsonElements(readJsonAt(response.text, ['result', key]));
}

export function withListItems(
  response: McpResponse,
  key: string,
  items: readonly string[],
): McpResponse {
  return editMessage(response, ['result', key], toJsonArray(items));
}

/** The same response, untouched, if every item is kept. */
export function filterListItems(
  list: McpResponse,
  key: string,
  keep: (item: unknown) => boolean,
): McpResponse {
  const kept = arrayAt(list.result, key).map(keep);
  return kept.every(Boolean)
    ? list
    : withListItems(
        list,
        key,
        listItemsOf(list, key).filter((_, index) => kept[index]),
      );
}

/** Follows a list's cursors and returns one merged page, since some agents read only the first. */
export async function collectListPages(
  request: McpRequest,
  key: string,
  send: (request: McpRequest) => Promise<McpResponse>,
): Promise<McpResponse> {
  const first = await send(request);
  let cursor = cursorOf(first);
  if (!cursor) {
    // VS Code requests another page even if the cursor is null or empty.
    return 'nextCursor' in first.result ? withoutCursor(first) : first;
  }
  const pages = [listItemsOf(first, key)];
  const cursors = new Set<string>();
  while (cursor) {
    if (cursors.has(cursor) || cursors.size === MAX_PAGES) {
      throw new RefusalError('upstream-unavailable', `The server's list of ${key} never ends.`);
    }
    cursors.add(cursor);
    const next = editMessage(request, ['params', 'cursor'], cursor);
    const page = await send(withMessageId(next, newRequestId()));
    if (page.error) {
      return withMessageId(page, request.id);
    }
    pages.push(listItemsOf(page, key));
    cursor = cursorOf(page);
  }
  return withListItems(withoutCursor(first), key, pages.flat());
}

/** The cursor as JSON text. It should be a string, but some servers send a number. */
function cursorOf({ text, result }: McpResponse): string | undefined {
  return result.nextCursor ? readJsonAt(text, ['result', 'nextCursor']) : undefined;
}

function withoutCursor(response: McpResponse): McpResponse {
  return editMessage(response, ['result', 'nextCursor'], undefined);
}
