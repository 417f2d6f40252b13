import { useSyncExternalStore } from 'react';

interface PageRoute {
  readonly page: string;
  /** What is chosen on it: a server's name, or a record's id. Neither needs escaping. */
  readonly item: string | undefined;
}

function subscribe(onChange: () => void): () => void {
  addEventListener('hashchange', onChange);
  return () => removeEventListener('hashchange', onChange);
}

export function usePageRoute(): PageRoute {
  const [, page = '', item] = useSyncExternalStore(subscribe, () => location.hash).split('/');
  return { page, item };
}

export function pageHref(page: string, item?: string | number): string {
  return item === undefined ? `#/${page}` : `#/${page}/${item}`;
}

export function goToPage(page: string, item?: string | number): void {
  location.hash = pageHref(page, item);
}
