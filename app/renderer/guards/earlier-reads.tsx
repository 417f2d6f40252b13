import type { EarlierFlowRead } from '../daemon/types.js';
import { Badge } from '../parts/badge.js';
import { formatTimeOfDay } from '../text/format.js';
import { UntrustedText } from '../text/untrusted.js';
import './guards.css';

export function EarlierReadsList({ calls }: { calls: readonly EarlierFlowRead[] }) {
  return (
    <ol className="earlier" aria-label="Earlier calls">
      {calls.map(({ time, server, name, label, excerpt }, index) => (
        <li key={index}>
          <span>
            <Badge tone={label === 'private' ? 'plain' : 'ask'}>{label}</Badge>
          </span>
          <div>
            <code>
              <UntrustedText text={name} />
            </code>{' '}
            on {server}, at <time dateTime={time}>{formatTimeOfDay(time)}</time>
            <small className="mono">
              <UntrustedText text={excerpt} />
            </small>
          </div>
        </li>
      ))}
    </ol>
  );
}
