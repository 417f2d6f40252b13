import { RefusalError } from '../../enforcement/refusal.js';
import { jsonElements, readJsonAt, toJsonArray } from '../../platform/json/json-text.js';
import { arrayAt } from '../../platform/json/values.js';
import {
  editMessage,
  withMessageId,
  withNewRequestId,
  type McpRequest,
  type McpResponse,
} from './message.js';

const MAX_PAGES = 1000;

/** The text of each item of a list result, such as its `tools`. */
export function listItemsOf(response: McpResponse, key: string): string[] {
  return jsonElements(readJsonAt(response.text, ['result', key]));
}

/** Rewrites the selected items, or drops them. If none is selected, the response is untouched. */
export function editListItems(
  list: McpResponse,
  key: string,
  select: (item: unknown) => boolean,
  rewrite?: (text: string) => string,
): McpResponse {
  const selected = arrayAt(list.result, key).map((item) => select(item));
  if (!selected.includes(true)) {
    return list;
  }
  const items = listItemsOf(list, key).flatMap((text, index) =>
    selected[index] ? (rewrite?.(text) ?? []) : text,
  );
  return editMessage(list, ['result', key], toJsonArray(items));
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
      throw new RefusalError(
        'upstream-unavailable',
        `The server's list of ${key} repeats a page, or has too many pages.`,
      );
    }
    cursors.add(cursor);
    const page = await send(withNewRequestId(editMessage(request, ['params', 'cursor'], cursor)));
    if (page.error) {
      return withMessageId(page, request.id);
    }
    pages.push(listItemsOf(page, key));
    cursor = cursorOf(page);
  }
  return editMessage(withoutCursor(first), ['result', key], toJsonArray(pages.flat()));
}

/** The cursor as JSON text. It should be a string, but some servers send a number. */
function cursorOf({ text, result }: McpResponse): string | undefined {
  return result.nextCursor ? readJsonAt(text, ['result', 'nextCursor']) : undefined;
}

function withoutCursor(response: McpResponse): McpResponse {
  return editMessage(response, ['result', 'nextCursor'], undefined);
}
