import { ControlClient } from '../../control/client.js';
import type { DaemonStatus } from '../../control/schema.js';
import { describeDecisionService } from '../../enforcement/external/status.js';
import type { HomePaths } from '../../platform/home/home.js';
import type { DoctorFinding } from './finding.js';

const check = 'decisions';

/** Each service is asked about a ping. A no is as good as a yes. */
export async function checkDecisionServices(
  home: HomePaths,
  status: DaemonStatus,
): Promise<DoctorFinding[]> {
  const { decisions = [] } = status.decisions
    ? await new ControlClient(home).checkDecisions()
    : status;
  return decisions.map((service): DoctorFinding => {
    const state = describeDecisionService(service);
    if (service.problem === undefined) {
      return { check, status: 'ok', message: `${state}.` };
    }
    const isEnforced = service.mode === 'enforced';
    const effect = isEnforced ? 'Calls are refused' : 'Calls are slower';
    return {
      check,
      status: isEnforced ? 'failure' : 'warning',
      message: `${state}: ${service.problem}.\n${effect} until it does.`,
      fix: 'Check the network and its entry under "decisions", or tell whoever runs it.',
    };
  });
}
