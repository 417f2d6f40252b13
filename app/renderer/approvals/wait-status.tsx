import { useEffect, useState } from 'react';
import type { ListedApproval } from '../daemon/types.js';
import { Badge } from '../parts/badge.js';
import { formatCountdown } from '../text/format.js';

export function HeldOrPendingBadge({ isHeld }: { isHeld: boolean }) {
  return isHeld ? <Badge tone="ask">Held</Badge> : <Badge>Pending</Badge>;
}

/** Whether the agent still waits, and so what an answer will do. */
export function AgentWaitStatus({ approval: { isHeld, expiresAt } }: { approval: ListedApproval }) {
  const [now, setNow] = useState(Date.now);
  useEffect(() => {
    const timer = setInterval(() => setNow(Date.now()), 1000);
    return () => clearInterval(timer);
  }, []);
  return (
    <>
      <HeldOrPendingBadge isHeld={isHeld} />{' '}
      {isHeld ? (
        'The agent is waiting for you.'
      ) : (
        <>
          The agent stopped waiting. If you allow this, tell it to try again.{' '}
          <span className="muted countdown">
            Expires in {formatCountdown(Date.parse(expiresAt) - now)}.
          </span>
        </>
      )}
    </>
  );
}
