import { describeOtlpExport } from '../../audit/otlp/status.js';
import { ControlClient } from '../../control/client.js';
import type { DaemonStatus } from '../../control/schema.js';
import type { HomePaths } from '../../platform/home/home.js';
import type { DoctorFinding } from './finding.js';

const check = 'shipping';

/** An outage loses nothing and stops no call, so it is only a warning. */
export async function checkOtlpExport(
  home: HomePaths,
  status: DaemonStatus,
): Promise<DoctorFinding[]> {
  const { shipping } = status.shipping ? await new ControlClient(home).flushShipping() : status;
  if (!shipping) {
    return [];
  }
  const { problem, abridged, lastAbridgedId } = shipping;
  const state = `${describeOtlpExport(shipping)}.`;
  const findings: DoctorFinding[] = [
    problem === undefined
      ? { check, status: 'ok', message: state }
      : {
          check,
          status: 'warning',
          message: `${state}\nThe last attempt failed: ${problem}.`,
          fix: 'Check the network and "audit.otlp". What waits is shipped once the collector takes it.',
        },
  ];
  if (lastAbridgedId !== undefined) {
    findings.push({
      check,
      status: 'warning',
      message: `Entries that it took only in part: ${abridged}. The last is ${lastAbridgedId}.`,
      fix: 'Have the limits of the collector raised. "mcp-firewall export" has those entries whole.',
    });
  }
  return findings;
}
