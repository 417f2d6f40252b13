import type { DaemonStatus } from '../../control/schema.js';
import type { DoctorFinding } from './finding.js';

const check = 'port';

export function checkPort({ port, portProblem }: DaemonStatus): DoctorFinding {
  const address = `http://127.0.0.1:${String(port)}`;
  if (portProblem === undefined) {
    return { check, status: 'ok', message: `The window and HTTP agents are served at ${address}.` };
  }
  const effect = port === null ? 'are not served' : `are still served at ${address}`;
  return {
    check,
    status: 'failure',
    message: `${portProblem}\nThe window and HTTP agents ${effect}.`,
    fix: 'Free the port or change it, then run doctor again, which has the daemon try anew.',
  };
}
