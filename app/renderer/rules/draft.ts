/** The editor's unsaved text. In session storage, it survives a change of page or a reload. */
import { useMemo, useSyncExternalStore } from 'react';

const STORED_AS = 'draft';
const CHANGED = 'draftchange';

export interface ConfigDraft {
  readonly text: string;
  /** The digest of the file on which the draft is based. */
  readonly digest: string;
}

function subscribe(onChange: () => void): () => void {
  addEventListener(CHANGED, onChange);
  return () => removeEventListener(CHANGED, onChange);
}

export function useConfigDraft(): ConfigDraft | null {
  const stored = useSyncExternalStore(subscribe, () => sessionStorage.getItem(STORED_AS));
  return useMemo(() => parse(stored), [stored]);
}

export function readConfigDraft(): ConfigDraft | null {
  return parse(sessionStorage.getItem(STORED_AS));
}

export function setConfigDraft(draft: ConfigDraft | null): void {
  sessionStorage.setItem(STORED_AS, JSON.stringify(draft));
  dispatchEvent(new Event(CHANGED));
}

function parse(stored: string | null): ConfigDraft | null {
  // Only `setConfigDraft` writes it.
  return JSON.parse(stored ?? 'null') as ConfigDraft | null;
}
