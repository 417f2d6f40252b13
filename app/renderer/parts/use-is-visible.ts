import { useSyncExternalStore } from 'react';

function subscribe(onChange: () => void): () => void {
  document.addEventListener('visibilitychange', onChange);
  return () => document.removeEventListener('visibilitychange', onChange);
}

export function useIsTabVisible(): boolean {
  return useSyncExternalStore(subscribe, () => !document.hidden);
}
