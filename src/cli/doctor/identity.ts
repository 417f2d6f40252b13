import { ControlClient } from '../../control/client.js';
import type { DaemonStatus } from '../../control/schema.js';
import type { HomePaths } from '../../platform/home/home.js';
import { describeIdentity } from '../identity.js';
import type { DoctorFinding } from './finding.js';

const check = 'identity';
const SIGN_IN = 'mcp-firewall identity login';

/** Nothing without a provider. With one, it is asked now. */
export async function* checkIdentity(
  home: HomePaths,
  { identity }: DaemonStatus,
): AsyncGenerator<DoctorFinding> {
  if (!identity) {
    return;
  }
  const report = await new ControlClient(home).refreshIdentity();
  const message = describeIdentity(report);
  if (report.problem === undefined) {
    yield { check, status: 'ok', message };
    return;
  }
  const fix =
    report.state === 'signed-out'
      ? `Run: ${SIGN_IN}`
      : `Check the network and "identity.provider" in the config, or run: ${SIGN_IN}`;
  yield { check, status: report.state === 'signed-in' ? 'warning' : 'failure', message, fix };
}
