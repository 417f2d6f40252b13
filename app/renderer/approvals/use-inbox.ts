import { useEffect, useState } from 'react';
import type { ListedApproval, ListedConsent } from '../daemon/types.js';

const LINGER_MS = 4000;

export type InboxItem = ListedApproval | ListedConsent;

export const isConsentRequest = (item: InboxItem): item is ListedConsent => 'redirectUri' in item;

export interface InboxState {
  /** The requests that wait, oldest first. */
  readonly open: InboxItem[];
  /** The request on screen. It stays there after it has left the inbox. */
  readonly shown: InboxItem | undefined;
  readonly isGone: boolean;
  readonly show: (item: InboxItem | undefined) => void;
  /** Call it when the user has answered a request here, so that the next one is shown. */
  readonly markAnswered: (id: string) => void;
}

/** Only the user changes which request is shown, so that a click never answers an unseen one. */
export function useApprovalInbox(listed: InboxItem[]): InboxState {
  const [chosen, setChosen] = useState<InboxItem>();
  const [answered, setAnswered] = useState<string[]>([]);
  const open = listed.filter(({ id }) => !answered.includes(id));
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
      setAnswered([...answered.slice(-100), id]);
      setChosen(undefined);
    },
  };
}
