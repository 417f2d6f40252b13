import type { Reason, Refusal } from '../../wire/refusal.js';

const STATUSES: Partial<Record<Reason, number>> = {
  'token-invalid': 401,
  'token-out-of-scope': 403,
  'foreign-origin': 403,
  'unknown-server': 404,
  'no-session': 404,
  'message-too-large': 413,
  'internal-error': 500,
  'daemon-unavailable': 503,
};

/** The HTTP status of a request that is turned away before the gate. */
export function statusOf({ reason }: Refusal): number {
  return STATUSES[reason] ?? 400;
}
