import type { EarlierCall, Finding } from '../daemon/types.js';
import { Badge } from '../parts/badge.js';
import { Notice } from '../parts/notice.js';
import { formatClock } from '../text/format.js';
import { LongText, Untrusted } from '../text/untrusted.js';
import './guards.css';

/** What the guards have against a call that waits. */
export function Findings({ findings }: { findings: readonly Finding[] }) {
  return findings.map(({ text, earlier }, index) => (
    <div key={index} className="section">
      <Notice tone="ask">
        <LongText text={text} limit={600} />
      </Notice>
      {earlier && <EarlierCalls calls={earlier} />}
    </div>
  ));
}

export function EarlierCalls({ calls }: { calls: readonly EarlierCall[] }) {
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
