import { useDaemonStatus } from '../daemon/queries.js';
import { UntrustedText } from '../text/untrusted.js';

/** Tells the user that retention removes older records. */
export function RetentionNote() {
  const retention = useDaemonStatus().data?.retention;
  if (!retention) {
    return null;
  }
  const { keeps, removed, problem } = retention;
  return (
    <p className="muted retention-note">
      The log is kept {keeps}. {removed > 0 && `Records up to ${removed} have been removed. `}
      {problem && <UntrustedText text={problem} />}
    </p>
  );
}
