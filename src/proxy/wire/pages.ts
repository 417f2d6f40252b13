import { Refusal } from '../../enforcement/refusal.js';
import { arrayAt } from '../../platform/json/values.js';
import { arrayOf, elementsOf, readJson } from './json-text.js';
import { edit, freshId, withId, type Request, type Response } from './message.js';

const MAX_PAGES = 1000;

/** The text of each item of a list result, such as its `tools`. */
export function itemsOf(response: Response, key: string): string[] {
  return elementsOf(readJson(response.text, ['result', key]));
}

export function withItems(response: Response, key: string, items: readonly string[]): Response {
  return edit(response, ['result', key], arrayOf(items));
}

/** The same response, untouched, if every item is kept. */
export function filterItems(
  list: Response,
  key: string,
  keep: (item: unknown) => boolean,
): Response {
  const kept = arrayAt(list.result, key).map(keep);
  return kept.every(Boolean)
    ? list
    : withItems(
        list,
        key,
        itemsOf(list, key).filter((_, index) => kept[index]),
      );
}

/** Follows a list's cursors, and gives one page: some agents never ask for a second. */
export async function collectPages(
  request: Request,
  key: string,
  send: (request: Request) => Promise<Response>,
): Promise<Response> {
  const first = await send(request);
  let cursor = cursorOf(first);
  if (!cursor) {
    // VS Code takes a null or empty cursor for a promise of more.
    return 'nextCursor' in first.result ? withoutCursor(first) : first;
  }
  const pages = [itemsOf(first, key)];
  const cursors = new Set<string>();
  while (cursor) {
    if (cursors.has(cursor) || cursors.size === MAX_PAGES) {
      throw new Refusal('upstream-unavailable', `The server's list of ${key} never ends.`);
    }
    cursors.add(cursor);
    const next = edit(request, ['params', 'cursor'], cursor);
    const page = await send(withId(next, freshId()));
    if (page.error) {
      return withId(page, request.id);
    }
    pages.push(itemsOf(page, key));
    cursor = cursorOf(page);
  }
  return withItems(withoutCursor(first), key, pages.flat());
}

/** As JSON text: it should be a string, but some servers count their pages. */
function cursorOf({ text, result }: Response): string | undefined {
  return result.nextCursor ? readJson(text, ['result', 'nextCursor']) : undefined;
}

function withoutCursor(response: Response): Response {
  return edit(response, ['result', 'nextCursor'], undefined);
}
