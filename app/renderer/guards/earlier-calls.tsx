import type { EarlierRead } from '../daemon/types.js';
import { Badge } from '../parts/badge.js';
import { formatClock } from '../text/format.js';
import { Untrusted } from '../text/untrusted.js';
import './guards.css';

export function EarlierCalls({ calls }: { calls: readonly EarlierRead[] }) {
  return (
    <ol className="earlier" aria-label="Earlier calls">
      {calls.map(({ time, server, name, label, excerpt }, index) => (
        <li key={index}>
          <span>
            <Badge tone={label === 'private' ? 'plain' : 'ask'}>{label}</Badge>
          </span>
          <div>
            <code>
              <Untrusted text={name} />
            </code>{' '}
            on {server}, at <time dateTime={time}>{formatClock(time)}</time>
            <small className="mono">
              <Untrusted text={excerpt} />
            </small>
          </div>
        </li>
      ))}
    </ol>
  );
}
