import { Button } from '../parts/button.js';
import { Notice } from '../parts/notice.js';
import type { Inbox } from './use-inbox.js';

export function Closed({ inbox }: { inbox: Inbox }) {
  const [next] = inbox.open;
  return (
    <Notice action={next && <Button onClick={() => inbox.show(next)}>Show next</Button>}>
      <strong>No longer open.</strong> It was withdrawn, answered elsewhere, or has expired.
    </Notice>
  );
}
