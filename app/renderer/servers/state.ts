import type { Status } from '../daemon/types.js';
import type { Tone } from '../parts/badge.js';
import { counted } from '../text/format.js';

export type ServerStatus = Status['servers'][number];

export function stateOf(status: ServerStatus | undefined): { tone: Tone; label: string } {
  if (status?.signIn === 'needed') {
    return { tone: 'ask', label: 'Needs a sign-in' };
  }
  if (status?.problem) {
    return { tone: 'deny', label: 'Has a problem' };
  }
  return status?.connections
    ? { tone: 'allow', label: counted(status.connections, 'connection') }
    : { tone: 'plain', label: 'Idle' };
}
