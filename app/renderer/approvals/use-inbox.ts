import { useEffect, useState } from 'react';
import type { ListedApproval, ListedConsent } from '../daemon/types.js';

const LINGER_MS = 4000;

export type InboxItem = ListedApproval | ListedConsent;

export const isConsentRequest = (item: InboxItem): item is ListedConsent => 'redirectUri' in item;

export interface InboxState {
  /** The requests that wait, oldest first. */
  readonly open: InboxItem[];
  /** The request before the person. It stays after it has left the inbox. */
  readonly shown: InboxItem | undefined;
  readonly isGone: boolean;
  readonly show: (item: InboxItem | undefined) => void;
  /** The person has answered this one here, so the next may take its place. */
  readonly markAnswered: (id: string) => void;
}

/** Only the person replaces the request that is shown with another: no arrival or departure does. */
export function useApprovalInbox(listed: InboxItem[]): InboxState {
  const [chosen, setChosen] = useState<InboxItem>();
  const [settled, setSettled] = useState<string[]>([]);
  const open = listed.filter(({ id }) => !settled.includes(id));
  if (!chosen && open[0]) {
    setChosen(open[0]);
  }
  const current = open.find(({ id }) => id === chosen?.id);
  const isGone = chosen !== undefined && current === undefined;

  const isLastGone = isGone && open.length === 0;
  useEffect(() => {
    const timer = isLastGone ? setTimeout(() => setChosen(undefined), LINGER_MS) : undefined;
    return () => clearTimeout(timer);
  }, [isLastGone]);

  return {
    open,
    shown: current ?? chosen,
    isGone,
    show: setChosen,
    markAnswered(id) {
      setSettled([...settled.slice(-100), id]);
      setChosen(undefined);
    },
  };
}
