import type { DaemonStatus } from '../daemon/types.js';
import type { ColorTone } from '../parts/badge.js';
import { formatCount } from '../text/format.js';

export type ServerLiveStatus = DaemonStatus['servers'][number];

export function serverStatusLabel(status: ServerLiveStatus | undefined): {
  tone: ColorTone;
  label: string;
} {
  if (status?.signIn === 'needed') {
    return { tone: 'ask', label: 'Needs a sign-in' };
  }
  if (status?.problem) {
    return { tone: 'deny', label: 'Has a problem' };
  }
  return status?.connections
    ? { tone: 'allow', label: formatCount(status.connections, 'connection') }
    : { tone: 'plain', label: 'Idle' };
}
