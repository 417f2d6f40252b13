import { ApprovalRequestView } from './approval-request.js';
import { ConsentRequestView } from './consent-request.js';
import { isConsentRequest, type InboxState, type InboxItem } from './use-inbox.js';

export function InboxItemView({ item, inbox }: { item: InboxItem; inbox: InboxState }) {
  return isConsentRequest(item) ? (
    <ConsentRequestView key={item.id} consent={item} inbox={inbox} />
  ) : (
    <ApprovalRequestView key={item.id} approval={item} inbox={inbox} />
  );
}
