/** The editor's unsaved text. It lives with the tab, so it outlasts a change of page or a reload. */
import { useMemo, useSyncExternalStore } from 'react';

const STORED_AS = 'draft';
const CHANGED = 'draftchange';

export interface Draft {
  readonly text: string;
  /** Of the file that it began from. */
  readonly digest: string;
}

function subscribe(onChange: () => void): () => void {
  addEventListener(CHANGED, onChange);
  return () => removeEventListener(CHANGED, onChange);
}

export function useDraft(): Draft | null {
  const stored = useSyncExternalStore(subscribe, () => sessionStorage.getItem(STORED_AS));
  return useMemo(() => parse(stored), [stored]);
}

export function readDraft(): Draft | null {
  return parse(sessionStorage.getItem(STORED_AS));
}

export function setDraft(draft: Draft | null): void {
  sessionStorage.setItem(STORED_AS, JSON.stringify(draft));
  dispatchEvent(new Event(CHANGED));
}

function parse(stored: string | null): Draft | null {
  // Only `setDraft` writes it.
  return JSON.parse(stored ?? 'null') as Draft | null;
}
