import { ConsentRequest } from './consent-request.js';
import { Request } from './request.js';
import { isConsent, type Inbox, type Item } from './use-inbox.js';

export function Shown({ item, inbox }: { item: Item; inbox: Inbox }) {
  return isConsent(item) ? (
    <ConsentRequest key={item.id} consent={item} inbox={inbox} />
  ) : (
    <Request key={item.id} approval={item} inbox={inbox} />
  );
}
