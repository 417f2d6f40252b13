import { Button } from '../parts/button.js';
import { NoticeBox } from '../parts/notice.js';
import type { InboxState } from './use-inbox.js';

export function RequestClosedNotice({ inbox }: { inbox: InboxState }) {
  const [next] = inbox.open;
  return (
    <NoticeBox action={next && <Button onClick={() => inbox.show(next)}>Show next</Button>}>
      <strong>No longer open.</strong> It was withdrawn, answered elsewhere, or has expired.
    </NoticeBox>
  );
}
